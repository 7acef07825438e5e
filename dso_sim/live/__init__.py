"""The programs, driving gateways over MQTT."""
