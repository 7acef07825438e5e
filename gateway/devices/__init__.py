"""Drivers: they turn each device into readings, and carry out the core's commands."""
