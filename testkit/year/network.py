"""MQTT and Modbus in memory, in place of the client libraries."""

import asyncio
from collections import deque
from types import SimpleNamespace

import aiomqtt
from pymodbus.exceptions import ModbusException

from dso_sim.house.device import HOLDING, INPUT, READ_COILS, WRITE_COIL, WRITE_MANY, WRITE_ONE, RefusedError
from testkit.year.config import SILENT_UNITS

_MODBUS_TIMEOUT_S = 2.0


class Broker:
    """Exact topics only. The world's own devices listen with callbacks."""

    def __init__(self):
        self.up, self.clients, self.retained, self.listeners = True, [], {}, {}
        # By client identifier: its topics, and what waits for it.
        self.sessions = {}
        # Called with each message that the daemon takes from its connection.
        self.on_read = lambda topic, payload: None

    def publish(self, topic, payload, retain=False):
        if not self.up:
            return
        payload = payload.encode() if isinstance(payload, str) else payload or b""
        if retain:
            self.retained[topic] = payload
        if listener := self.listeners.get(topic):
            listener(topic, payload)
        for client in self.clients:
            if topic in client.topics:
                client.deliver(topic, payload, False)
        for identifier, (topics, waiting) in self.sessions.items():
            if topic in topics and all(client.identifier != identifier for client in self.clients):
                waiting.append((topic, payload))

    def go_down(self, forgetting):
        self.up = False
        self.drop_clients()
        if forgetting:
            self.sessions.clear()

    def lose_everything(self):
        """Goes down as a broker with no persistence does."""
        self.go_down(forgetting=True)
        self.retained.clear()

    def drop_clients(self):
        for client in list(self.clients):
            client.sever()
            if client.will:
                self.publish(client.will.topic, client.will.payload)


class _Paho:
    def _do_nothing(self, *_):
        return None

    manual_ack_set = ack = socket = loop_read = _sock_recv = _do_nothing

    def __init__(self):
        self._in_packet = {"packet": bytearray()}


class Client:
    def __init__(self, broker, identifier=None, will=None, **_):
        self._broker, self.identifier, self.will = broker, identifier, will
        self.topics, self._inbox, self._news = set(), deque(), asyncio.Event()
        self.messages = self
        # Stand-ins for what gateway.mqtt.internals reaches for. Messages come through `__anext__` alone.
        self._client, self._queue, self._disconnected = _Paho(), asyncio.Queue(), None

    async def __aenter__(self):
        broker = self._broker
        if not broker.up or asyncio.get_running_loop().ended:
            raise aiomqtt.MqttError("Connection refused")
        broker.clients.append(self)
        if self.identifier:
            self.topics, waiting = broker.sessions.setdefault(self.identifier, (set(), deque(maxlen=1000)))
            while waiting:
                self.deliver(*waiting.popleft(), False)
        return self

    async def __aexit__(self, *_):
        self.sever()

    def sever(self):
        if self in self._broker.clients:
            self._broker.clients.remove(self)
            self._news.set()

    def deliver(self, topic, payload, retain):
        named = SimpleNamespace(value=topic)
        message = SimpleNamespace(topic=named, payload=payload, retain=retain, qos=1, mid=0)
        self._inbox.append(message)
        self._news.set()

    async def subscribe(self, topic, qos=0):
        self._check()
        self.topics.add(topic)
        if topic in self._broker.retained:
            self.deliver(topic, self._broker.retained[topic], True)
        return [qos]

    async def publish(self, topic, payload=None, qos=0, retain=False):
        self._check()
        self._broker.publish(topic, payload, retain)

    def __aiter__(self):
        return self

    async def __anext__(self):
        while not self._inbox:
            self._check()
            await self._news.wait()
            self._news.clear()
        self._check()
        message = self._inbox.popleft()
        self._broker.on_read(message.topic.value, message.payload)
        return message

    def _check(self):
        if self not in self._broker.clients:
            raise aiomqtt.MqttError("Disconnected")


class ModbusClient:
    """`device` has `silent`, `delay_s`, `hangs_up`, `read` and `write`."""

    connected = True

    def __init__(self, device):
        self._device, self._is_hung_up = device, False

    async def connect(self):
        return True

    def close(self):
        pass

    def read_holding_registers(self, address, count, device_id):
        return self._ask(device_id, self._device.read, HOLDING, address, count)

    def read_input_registers(self, address, count, device_id):
        return self._ask(device_id, self._device.read, INPUT, address, count)

    def read_coils(self, address, count, device_id):
        return self._ask(device_id, self._device.read, READ_COILS, address, count)

    def write_coil(self, address, value, device_id):
        return self._ask(device_id, self._device.write, WRITE_COIL, address, [int(value)])

    def write_register(self, address, value, device_id):
        return self._ask(device_id, self._device.write, WRITE_ONE, address, [value])

    def write_registers(self, address, values, device_id):
        return self._ask(device_id, self._device.write, WRITE_MANY, address, values)

    async def _ask(self, unit, request, function, address, argument):
        device = self._device
        if self._is_hung_up:
            raise ConnectionResetError
        if device.silent or unit in SILENT_UNITS or asyncio.get_running_loop().ended:
            await asyncio.sleep(_MODBUS_TIMEOUT_S)
            raise ModbusException("no answer")
        try:
            reply = _Reply(address, request(function, address, argument))
        except RefusedError as refusal:
            reply = _Reply(address, None, refusal.code)
        if device.delay_s:
            await asyncio.sleep(min(device.delay_s, _MODBUS_TIMEOUT_S))
            if device.delay_s > _MODBUS_TIMEOUT_S:
                raise ModbusException("the answer came too late")
        self._is_hung_up = device.hangs_up
        return reply


class _Reply:
    def __init__(self, address, words, exception_code=0):
        self.address, self.registers, self.bits, self.exception_code = address, words, words, exception_code

    def isError(self):
        return bool(self.exception_code)
