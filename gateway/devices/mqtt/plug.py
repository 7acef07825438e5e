"""Drives one MQTT plug, on a connection of its own.

Nothing may stay off if the gateway dies. A plug with a timer is switched off for a while at a time;
for any other, the connection's last will has the broker switch it on.
"""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

from gateway import mqtt
from gateway.base.logs import log
from gateway.base.tasks import running
from gateway.core.model.moments import shift_moments
from gateway.core.model.readings import Offline, SwitchCommand, SwitchReading
from gateway.devices.mqtt.dialects import AUTO_ON_S, Dialect, Messages, PlugType, Report, dialect
from gateway.mqtt.broker import Broker, client_for, describe, stay_connected, subscribe
from gateway.ports.devices import (
    Capabilities,
    Device,
    DeviceCommand,
    DeviceContext,
    DeviceSpec,
    Finding,
    Publish,
    Reading,
    Resource,
)
from gateway.protocol.messages import DroppedError

_RENEW_S = 240.0
_RENEW_AFTER_BREAK_S = 60.0
# This long after the last contact a plug with a timer is surely still off, with time left to renew.
_STAYS_OFF_S = AUTO_ON_S - _RENEW_S - 2 * _RENEW_AFTER_BREAK_S
# A plug has followed a command, and its meter shows it, within this time.
_FOLLOWS_S = 15.0
_FLOWING_W = 30.0
_ALWAYS_CREDIBLE_W = 7400.0


@dataclass(frozen=True)
class Plug(DeviceSpec):
    broker: Broker
    type: PlugType
    topic: str
    rated_w: float
    # An appliance's plug that has come on again is left on, as the appliance is in mid-cycle by then.
    is_appliance: bool

    @property
    def address(self) -> str:
        return f"{self.type}:{self.broker}/{self.topic}"

    @property
    def capabilities(self) -> Capabilities:
        has_timer = dialect(self.type, self.topic).has_timer
        return Capabilities(measures_power=True, watchdog_s=_STAYS_OFF_S if has_timer else None)

    @property
    def resources(self) -> tuple[Resource, ...]:
        return (Resource("device", self.address, "plug"),)

    def build(self, context: DeviceContext, handed_over: object = None) -> "PlugDriver":
        return PlugDriver(self, context)

    async def probe(self, context: DeviceContext, listen_s: float) -> Finding:
        reading: Reading = SwitchReading(0.0)
        try:
            async with client_for(self.broker) as client, asyncio.timeout(listen_s):
                reading = await _first_power(client, dialect(self.type, self.topic))
        except TimeoutError:
            pass
        except (mqtt.MqttError, OSError, DroppedError) as error:
            reading = Offline(describe(error))
        return self.build(context).diagnose(reading)


class PlugDriver(Device):
    def __init__(self, plug: Plug, context: DeviceContext) -> None:
        self._plug = plug
        self._dialect = dialect(plug.type, plug.topic)
        self._is_appliance = plug.is_appliance
        self._clock = context.clock
        self._drops = context.drops
        self._labels = context.labels
        self._publish: Publish = lambda reading: None
        self._outage = context.outage("plug", on_begin=self._publish_reading)
        self._credible_w = max(_ALWAYS_CREDIBLE_W, 2 * plug.rated_w)
        self._changed = asyncio.Event()
        self._off: bool | None = None
        self._sent_off: bool | None = None
        self._sent_at = self._switched_at = -inf
        self._confirmed = self._greeted = self._in_doubt = False
        self._seen: SwitchReading | None = None
        # The last power that came retained (True), and the last that came live.
        self._heard_w: dict[bool, float] = {}

    @property
    def reading(self) -> SwitchReading | Offline:
        return self._seen or Offline(self._outage.cause or "not connected yet")

    def command(self, command: DeviceCommand) -> None:
        assert isinstance(command, SwitchCommand)
        if (off := command.off) == self._off:
            return
        if self._off is None and off:
            self._take_as_cut()
        self._off = off
        if self._seen and self._seen.overridden:
            self._seen = replace(self._seen, overridden=False)
            self._publish_reading()
        self._changed.set()

    def clock_jumped(self, by_s: float) -> None:
        self._seen = shift_moments(self._seen, by_s)
        self._sent_at, self._switched_at = self._sent_at + by_s, self._switched_at + by_s

    async def run(self, publish: Publish) -> None:
        self._publish = publish
        will = None if self._dialect.has_timer else mqtt.Will(*self._dialect.on[0], qos=1)
        await stay_connected(self._plug.broker, None, self._outage, self._use, will)

    async def leave_safe(self) -> None:
        if self._off or self._sent_off:
            if self._outage.cause and not self._dialect.has_timer:
                log.warning(
                    "the plug is out of reach, and may stay off: switch it on by hand", **self._labels
                )
            with suppress(mqtt.MqttError, OSError):
                async with client_for(self._plug.broker) as client:
                    await _send(client, self._dialect.on)

    def diagnose(self, reading: Reading) -> Finding:
        device = f"{self._plug.type} plug {self._plug.topic!r}"
        if isinstance(reading, Offline):
            return Finding(device, {}, reading.cause)
        assert isinstance(reading, SwitchReading)
        if reading.power_w is None:
            hint = "check its topic, its type and its broker; some plugs report only every few minutes"
            return Finding(device, {}, "it has reported no power yet", [hint])
        return Finding(device, {"power": reading.power_w})

    def _publish_reading(self) -> None:
        self._publish(self.reading)

    async def _use(self, client: mqtt.Client) -> None:
        for topic in self._dialect.readers:
            await subscribe(client, topic)
        self._come_into_sight()
        try:
            async with running(self._follow(client)):
                async for message in client.messages:
                    try:
                        if read := self._dialect.readers.get(message.topic.value):
                            self._note(read(message.payload), message.retain)
                    except DroppedError as why:
                        self._drops.note(message.topic.value, str(why))
        finally:
            self._seen = None
            self._publish_reading()

    def _come_into_sight(self) -> None:
        self._seen, self._greeted = SwitchReading(self._clock.now()), False
        self._outage.end()
        self._sent_off, was_cut = None, self._sent_off
        if self._off and was_cut:
            self._take_as_cut()
        self._changed.set()
        self._publish_reading()

    def _take_as_cut(self) -> None:
        """After a break it may have come on, so the cut is renewed only once it says that it is off."""
        if self._is_appliance and self._dialect.has_timer:
            self._sent_off, self._confirmed, self._switched_at = True, True, -inf
            self._in_doubt, self._greeted = True, False
            self._sent_at = self._clock.now() - _RENEW_S + _RENEW_AFTER_BREAK_S

    def _note(self, report: Report, is_retained: bool) -> None:
        now = self._clock.now()
        if (report.power_w or 0.0) > self._credible_w:
            raise DroppedError(f"the power is over {self._credible_w:g} W, which this load cannot draw")
        self._in_doubt &= is_retained or report.is_on is not False
        if report.online is False:
            self._seen = None
            self._outage.begin("the plug is offline")
        elif self._seen is None and (report.online or not is_retained):
            self._come_into_sight()
        if report.power_w is not None:
            # Each new connection brings the retained power again, however old. Only a new value is news.
            if self._seen and not (is_retained and report.power_w in self._heard_w.values()):
                self._seen = replace(self._seen, power_w=report.power_w, power_at=now)
            self._heard_w[is_retained] = report.power_w
        if self._seen and self._sent_off and self._off and not is_retained:
            flowing = (report.power_w or 0.0) > _FLOWING_W and now > self._switched_at + self._follows_s
            if flowing or (report.is_on and self._confirmed):
                self._seen, self._confirmed = replace(self._seen, overridden=True), False
                self._changed.set()
        if self._seen and report.is_on is not None and report.is_on != self._sent_off and not is_retained:
            self._seen, self._confirmed = replace(self._seen, overridden=False), self._sent_off is not None
        self._publish_reading()

    @property
    def _follows_s(self) -> float:
        """Never less than a real second, however fast the clock runs."""
        return max(_FOLLOWS_S, self._clock.speed)

    async def _follow(self, client: mqtt.Client) -> None:
        while True:
            off, now = self._off, self._clock.now()
            if off is not None and self._seen and (off != self._sent_off or self._is_due(self._seen, now)):
                if off != self._sent_off:
                    self._confirmed, self._in_doubt, self._switched_at = False, False, now
                self._sent_off, self._sent_at = off, now
                await _send(client, self._dialect.off if off else self._dialect.on)
            if self._is_appliance and self._seen and not self._greeted:
                self._greeted = True
                await _send(client, self._dialect.report_often + self._dialect.ask_state * self._in_doubt)
            is_unanswered = off and not self._confirmed and now > self._switched_at + 2 * self._follows_s
            if (
                is_unanswered
                and not self._is_appliance
                and self._seen
                and self._seen.power_at < self._switched_at
            ):
                self._seen = replace(self._seen, overridden=True)
                self._publish_reading()
            await self._clock.wait(self._changed, _FOLLOWS_S)

    def _is_due(self, seen: SwitchReading, now: float) -> bool:
        if self._off and self._is_appliance and (seen.overridden or self._in_doubt):
            return False
        # One that never confirms is not pestered for long.
        is_fresh = now < self._switched_at + 4 * self._follows_s or seen.overridden
        if not self._confirmed:
            return now >= self._sent_at + (self._follows_s if is_fresh else _RENEW_S)
        return bool(self._off) and self._dialect.has_timer and now >= self._sent_at + _RENEW_S


async def _first_power(client: mqtt.Client, spoken: Dialect) -> SwitchReading | Offline:
    """Waits until the plug reports its power, or is said to be offline."""
    for topic in spoken.readers:
        await subscribe(client, topic)
    while True:
        message = await anext(client.messages)
        if read := spoken.readers.get(message.topic.value):
            report = read(message.payload)
            if report.online is False:
                return Offline("the plug is offline")
            if report.power_w is not None:
                return SwitchReading(0.0, report.power_w)


async def _send(client: mqtt.Client, messages: Messages) -> None:
    for topic, payload in messages:
        await client.publish(topic, payload, qos=1)
