"""Methods that serve any model."""
