"""What users ask for: each checks its input, runs the algorithms and reports."""
