"""The operator's decisions, on arrays and without I/O."""
