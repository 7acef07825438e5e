"""Emulated chargers, meters and cars that speak the real protocols. They use no profile of the gateway's."""
