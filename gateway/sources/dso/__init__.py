"""The operator's own messages over MQTT: limits, admission control, DDLS and PDR."""
