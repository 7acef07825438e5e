"""Modbus chargers and GPIO relays: the world as readings, and commands carried out."""
