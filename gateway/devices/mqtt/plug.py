"""Drives one MQTT plug, on a connection of its own.

`plug_watch.py` keeps what is known about the plug, and `plug_switching.py` says when to send its command.
This module carries the messages between them and the broker.

Nothing may stay off if the gateway dies. A plug with a timer is switched off for a while at a time;
for any other, the connection's last will has the broker switch it on.
"""

import asyncio
from contextlib import suppress
from dataclasses import dataclass

from gateway import mqtt
from gateway.base.logs import log
from gateway.base.tasks import running
from gateway.core.model.readings import Offline, SwitchCommand, SwitchReading
from gateway.devices.mqtt.dialects import AUTO_ON_S, ZIGBEE_BASE_TOPIC, Dialect, Messages, PlugType, dialect
from gateway.devices.mqtt.plug_switching import RENEW_S, PlugSwitching
from gateway.devices.mqtt.plug_watch import PlugWatch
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

# This long after the last contact a plug with a timer is surely still off, with two minutes left to renew.
_STAYS_OFF_S = AUTO_ON_S - RENEW_S - 120.0
# A plug has answered or followed a command, and its meter shows it, within this time.
_ANSWER_S = 15.0
# The gateway's first decision waits for every device. It waits this long, in real seconds, for a silent plug.
_FIRST_ANSWER_REAL_S = 1.0
_ALWAYS_CREDIBLE_W = 7400.0


@dataclass(frozen=True)
class Plug(DeviceSpec):
    broker: Broker
    type: PlugType
    topic: str
    rated_w: float
    # An appliance's plug that has come on again is left on, as the appliance is in mid-cycle by then.
    is_appliance: bool
    base_topic: str = ZIGBEE_BASE_TOPIC

    @property
    def dialect(self) -> Dialect:
        return dialect(self.type, self.topic, self.base_topic)

    @property
    def address(self) -> str:
        # A house has one broker. If its URL changes, this is still the same plug.
        address = f"{self.type}:{self.topic}"
        return address if self.base_topic == ZIGBEE_BASE_TOPIC else f"{address}#{self.base_topic}"

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(measures_power=True, watchdog_s=_STAYS_OFF_S if self.dialect.has_timer else None)

    @property
    def resources(self) -> tuple[Resource, ...]:
        return (Resource("device", self.address, "plug"),)

    def build(self, context: DeviceContext, handed_over: object = None) -> "PlugDriver":
        return PlugDriver(self, context)

    async def probe(self, context: DeviceContext, listen_s: float) -> Finding:
        driver = self.build(context)
        return driver.diagnose(await driver.read_once(listen_s))


class PlugDriver(Device):
    def __init__(self, plug: Plug, context: DeviceContext) -> None:
        self._plug = plug
        self._dialect = plug.dialect
        self._context = context
        self._clock = context.clock
        # It is never less than a real second, however fast the clock runs.
        self._answer_s = max(_ANSWER_S, self._clock.speed)
        self._watch = PlugWatch(self._dialect.repeats_power, self._answer_s)
        self._switching = PlugSwitching(
            self._watch, plug.is_appliance, self._dialect.has_timer, self._answer_s
        )
        self._publish: Publish = lambda reading: None
        self._published: Reading | None = None
        self._broker_outage = context.outage("plug", on_begin=self._publish_reading)
        self._silence = context.outage("contact with the plug")
        self._news = asyncio.Event()
        self._awaits_first_answer = False
        self._needs_setup = False

    @property
    def reading(self) -> SwitchReading | Offline:
        watch = self._watch
        if cause := self._broker_outage.cause or watch.problem:
            return Offline(cause)
        return SwitchReading(
            watch.online_since, watch.power_w, watch.power_at, self._switching.is_overridden, watch.is_on
        )

    def command(self, command: DeviceCommand) -> None:
        assert isinstance(command, SwitchCommand)
        self._switching.take_command(command)
        if self._published:
            self._publish_reading()
        if self._switching.is_due(self._clock.now()):
            self._news.set()

    def clock_jumped(self, by_s: float) -> None:
        self._watch.clock_jumped(by_s)
        self._switching.clock_jumped(by_s)

    async def run(self, publish: Publish) -> None:
        self._publish = publish
        will = None if self._dialect.has_timer else mqtt.Will(*self._dialect.on[0], qos=1)
        await stay_connected(self._plug.broker, None, self._broker_outage, self._use, will)

    async def read_once(self, listen_s: float) -> Reading:
        """Asks the plug, and returns its first power or why it has given none. Nothing is switched."""
        try:
            async with client_for(self._plug.broker) as client, asyncio.timeout(listen_s):
                await self._subscribe(client)
                await _send(client, self._dialect.ask)
                while self._watch.power_w is None and not self._watch.is_said_to_be_offline:
                    self._take(await anext(client.messages))
        except TimeoutError:
            pass
        except (mqtt.MqttError, OSError, DroppedError) as error:
            return Offline(describe(error))
        return self.reading

    async def leave_safe(self) -> None:
        if not (self._switching.wants_off or self._switching.sent_off):
            return
        if isinstance(self._published, Offline) and not self._dialect.has_timer:
            message = "the plug is out of reach, and may stay off: switch it on by hand"
            log.warning(message, **self._context.labels)
        with suppress(mqtt.MqttError, OSError):
            async with client_for(self._plug.broker) as client:
                await _send(client, self._dialect.on)

    def diagnose(self, reading: Reading) -> Finding:
        device = f"{self._plug.type} plug {self._plug.topic!r}"
        if isinstance(reading, Offline):
            return Finding(device, {}, reading.cause)
        assert isinstance(reading, SwitchReading)
        if reading.power_w is None:
            return Finding(device, {}, "it has reported no power yet", ["check that it has a power meter"])
        return Finding(device, {"power": reading.power_w})

    async def _use(self, client: mqtt.Client) -> None:
        self._awaits_first_answer = True
        self._watch.start_over()
        self._switching.send_again()
        try:
            await self._subscribe(client)
            async with running(self._keep_sending(client), self._await_first_answer()):
                async for message in client.messages:
                    try:
                        self._take(message)
                    except DroppedError as why:
                        self._context.drops.note(message.topic.value, str(why))
        finally:
            self._awaits_first_answer = False
            self._watch.start_over()
            self._switching.note_break()

    async def _subscribe(self, client: mqtt.Client) -> None:
        for topic in self._dialect.readers:
            await subscribe(client, topic)

    async def _await_first_answer(self) -> None:
        await asyncio.sleep(_FIRST_ANSWER_REAL_S)
        self._awaits_first_answer = False
        self._publish_reading()

    def _take(self, message: mqtt.Message) -> None:
        """Takes in one message. Raises DroppedError if it is garbled."""
        read = self._dialect.readers.get(message.topic.value)
        if read is None:
            return
        report = read(message.payload)
        credible_w = max(_ALWAYS_CREDIBLE_W, 2 * self._plug.rated_w)
        if (report.power_w or 0.0) > credible_w:
            raise DroppedError(f"the power is over {credible_w:g} W, which this load cannot draw")
        now = self._clock.now()
        was_online = self._watch.problem is None
        self._watch.note(report, message.retain, now)
        self._follow_contact(was_online)
        if self._watch.problem is None and not message.retain:
            self._switching.note_report(report, now)
        self._publish_reading()
        if self._needs_setup or self._switching.is_due(now) or now >= self._watch.next_question_at():
            self._news.set()

    def _follow_contact(self, was_online: bool) -> None:
        is_online = self._watch.problem is None
        if was_online and not is_online:
            self._switching.note_break()
        elif is_online and not was_online:
            # It may have missed its command, or have restarted.
            self._switching.send_again()
            self._needs_setup = self._plug.is_appliance

    async def _keep_sending(self, client: mqtt.Client) -> None:
        """Sends each question and command when it is due, and lets what is known grow old."""
        watch, switching = self._watch, self._switching
        while True:
            now = self._clock.now()
            was_online = watch.problem is None
            watch.expire(now)
            self._follow_contact(was_online)
            switching.expire(now)
            self._publish_reading()

            messages: Messages = ()
            # The question goes first, so that a switching is seen as one.
            if now >= watch.next_question_at():
                watch.note_question(now)
                messages += self._dialect.ask
            if switching.is_due(now):
                switching.note_sent(now)
                messages += self._dialect.off if switching.sent_off else self._dialect.on
            if self._needs_setup:
                self._needs_setup = False
                messages += self._dialect.report_often
            await _send(client, messages)
            await self._clock.wait(self._news, min(_ANSWER_S, watch.next_question_at() - self._clock.now()))

    def _publish_reading(self) -> None:
        """Publishes the reading if it has changed. A new connection first gives the plug time to answer."""
        reading = self.reading
        if isinstance(reading, SwitchReading):
            self._awaits_first_answer = False
            self._silence.end()
        elif self._awaits_first_answer and not self._watch.is_said_to_be_offline:
            return
        elif not self._broker_outage.cause:
            self._silence.begin(reading.cause)
        if reading != self._published:
            self._published = reading
            self._publish(reading)


async def _send(client: mqtt.Client, messages: Messages) -> None:
    for topic, payload in messages:
        await client.publish(topic, payload, qos=1)
