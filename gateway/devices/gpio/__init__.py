"""Relays and buttons on the Raspberry Pi's pins."""
