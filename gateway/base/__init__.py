"""What every other package builds on: errors, units, logs, tasks, the clock, and reading files."""
