"""The operator's programs driving simulated populations."""
