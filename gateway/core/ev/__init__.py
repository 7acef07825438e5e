"""Charging a car: what is known about its session, the plan for it, and the current that it gets."""
