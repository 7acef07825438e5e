"""Connections to MQTT brokers. Other packages take the library's types from here, and do not import it."""

from gateway.base.memory import without_http_client

with without_http_client():
    from aiomqtt import Client, Message, MqttError, Will

__all__ = ["Client", "Message", "MqttError", "Will"]
