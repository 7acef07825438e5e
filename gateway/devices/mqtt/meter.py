"""A grid meter whose readings come on an MQTT topic."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from gateway import mqtt
from gateway.base.fields import Section, Topic, key
from gateway.core.model.readings import GridReading, Offline
from gateway.devices.grid_readings import MOST_CREDIBLE_A, MOST_CREDIBLE_W, diagnose_meter, grid_reading
from gateway.devices.mqtt import payloads
from gateway.mqtt.broker import Broker, client_for, describe, stay_connected, subscribe
from gateway.ports.devices import Capabilities, Device, DeviceContext, DeviceSpec, Finding, Publish, Reading
from gateway.ports.kinds import Context, DeviceEntry, DeviceKind
from gateway.protocol.messages import DroppedError

_PhaseKeys = Annotated[tuple[str, ...], Field(min_length=1, max_length=3)]


@dataclass(frozen=True)
class TopicMeter(DeviceSpec):
    broker: Broker
    topic: str
    # Where each value is, in a JSON payload.
    power: tuple[str, ...]
    powers: tuple[tuple[str, ...], ...]
    currents: tuple[tuple[str, ...], ...]
    voltage_v: float = 230.0
    watts_a_unit: float = 1.0
    inverted: bool = False

    @property
    def address(self) -> str:
        return f"meter:{self.broker}/{self.topic}"

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(measures_power=True, measured_phases=max(len(self.powers), len(self.currents)))

    def build(self, context: DeviceContext, handed_over: object = None) -> Device:
        return _Driver(self, context)

    async def probe(self, context: DeviceContext, listen_s: float) -> Finding:
        reading: Reading = Offline(f"nothing fresh came within {listen_s:g} s")
        try:
            async with client_for(self.broker) as client, asyncio.timeout(listen_s):
                reading = _reading_of(self, await anext(_live_payloads(client, self.topic)), 0.0)
        except TimeoutError:
            pass
        except (mqtt.MqttError, OSError, DroppedError) as error:
            reading = Offline(describe(error))
        return _Driver(self, context).diagnose(reading)


class _Driver(Device):
    def __init__(self, meter: TopicMeter, context: DeviceContext) -> None:
        self._meter = meter
        self._context = context

    async def run(self, publish: Publish) -> None:
        meter, context = self._meter, self._context

        async def use(client: mqtt.Client) -> None:
            async for payload in _live_payloads(client, meter.topic):
                try:
                    publish(_reading_of(meter, payload, context.clock.now()))
                except DroppedError as why:
                    context.drops.note(meter.topic, str(why))

        await stay_connected(meter.broker, None, context.outage("meter"), use)

    def diagnose(self, reading: Reading) -> Finding:
        return diagnose_meter(f"the topic {self._meter.topic}", reading)


async def _live_payloads(client: mqtt.Client, topic: str) -> AsyncIterator[bytes]:
    """Leaves out a retained message, which may be of any age."""
    await subscribe(client, topic)
    async for message in client.messages:
        if message.topic.value == topic and not message.retain:
            yield message.payload


def _reading_of(meter: TopicMeter, payload: bytes, at: float) -> GridReading:
    """Raises DroppedError."""

    def value(path: Sequence[str], what: str, most: float) -> float:
        if (found := payloads.number(payloads.field(payload, *path), what, -most, most)) is None:
            raise DroppedError(f"it has no '{'.'.join(path)}'")
        return found

    def watts(path: Sequence[str]) -> float:
        return meter.watts_a_unit * value(path, "power", MOST_CREDIBLE_W / meter.watts_a_unit)

    powers_w = [watts(path) for path in meter.powers]
    power_w = sum(powers_w) if powers_w else watts(meter.power if payload.lstrip().startswith(b"{") else ())
    currents_a = [value(path, "current", MOST_CREDIBLE_A) for path in meter.currents]
    return grid_reading(at, power_w, powers_w, currents_a, meter.voltage_v, meter.inverted)


class _Keys(Section):
    topic: Topic | None = key(None, "In place of a profile: a topic under `local_mqtt` with a number or JSON")
    power_key: str = key("power", "Where the total power is in that JSON; dots nest", alias="key")
    phase_powers: _PhaseKeys | None = key(None, "The keys of each phase's power, in place of `key`")
    phase_currents: _PhaseKeys | None = key(None, "The keys of each phase's current")
    power_unit: Literal["W", "kW"] = key("W", "Of the topic's powers")


def _read(context: Context, entry: DeviceEntry) -> TopicMeter | None:
    if (section := entry.section) is None:
        return None
    return TopicMeter(
        context.broker_for((*entry.where, "topic")),
        section.topic,
        power=tuple(section.power_key.split(".")),
        powers=tuple(tuple(name.split(".")) for name in section.phase_powers or ()),
        currents=tuple(tuple(name.split(".")) for name in section.phase_currents or ()),
        voltage_v=context.voltage_v,
        watts_a_unit=1000.0 if section.power_unit == "kW" else 1.0,
        inverted=section.invert,
    )


TOPIC_METER = DeviceKind("topic", _Keys, _read)
