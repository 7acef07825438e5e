"""Loads that are only on or off: appliances and heaters."""
