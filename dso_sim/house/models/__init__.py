"""Chargers' register maps and habits, a module for each maker."""
