"""Plugs, meters and thermometers on the house's MQTT broker."""
