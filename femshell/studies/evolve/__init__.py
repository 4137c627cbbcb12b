"""Order that changes in time, by relaxation and by flow. docs/time.md has the equations."""
