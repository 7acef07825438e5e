"""An evening and a night: broker, operator, emulated house and the real gateway, on fast time."""
