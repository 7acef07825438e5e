"""Chargers and meters over Modbus TCP and RTU, each model described by a profile."""
