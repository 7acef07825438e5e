"""Drives one MQTT plug, on a connection of its own.

Nothing may stay off if the gateway dies. A plug with a timer is switched off for a while at a time;
for any other, the connection's last will has the broker switch it on.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf

from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.drops import Drops
from gateway.base.logs import Outage, log
from gateway.base.tasks import running
from gateway.core.model.moments import shift_moments
from gateway.core.model.readings import Offline, SwitchReading
from gateway.devices.endpoint import Plug
from gateway.devices.mqtt.dialects import AUTO_ON_S, Messages, Report, dialect
from gateway.mqtt.broker import client_for, stay_connected, subscribe
from gateway.protocol.messages import DroppedError

_RENEW_S = 240.0
_RENEW_AFTER_BREAK_S = 60.0
# This long after the last contact a plug with a timer is surely still off, with time left to renew.
STAYS_OFF_S = AUTO_ON_S - _RENEW_S - 2 * _RENEW_AFTER_BREAK_S
# A plug has followed a command, and its meter shows it, within this time.
_FOLLOWS_S = 15.0
_FLOWING_W = 30.0
_ALWAYS_CREDIBLE_W = 7400.0


class PlugDriver:
    """With `once`, a plug that has come on again is left on: its appliance is in mid-cycle by then."""

    def __init__(
        self,
        name: str,
        plug: Plug,
        rated_w: float,
        once: bool,
        clock: Clock,
        drops: Drops,
        on_news: Callable[[], None],
    ) -> None:
        self._plug, self._dialect = plug, dialect(plug.type, plug.topic)
        self._once, self._clock, self._drops, self._on_news = once, clock, drops, on_news
        self._name, self._outage = name, Outage("plug", load=name)
        self._credible_w = max(_ALWAYS_CREDIBLE_W, 2 * rated_w)
        self._changed = asyncio.Event()
        self._off: bool | None = None
        self._sent_off: bool | None = None
        self._sent_at = self._switched_at = -inf
        self._confirmed = self._greeted = self._in_doubt = False
        self._seen: SwitchReading | None = None
        # The last power that came retained (True), and the last that came live.
        self._heard_w: dict[bool, float] = {}
        self.tried = False

    @property
    def reading(self) -> SwitchReading | Offline:
        return self._seen or Offline(self._outage.cause or "not connected yet")

    def command(self, off: bool) -> None:
        if off == self._off:
            return
        if self._off is None and off:
            self._take_as_cut()
        self._off = off
        self._seen = self._seen and replace(self._seen, overridden=False)
        self._changed.set()

    def clock_jumped(self, by_s: float) -> None:
        self._seen = shift_moments(self._seen, by_s)
        self._sent_at, self._switched_at = self._sent_at + by_s, self._switched_at + by_s

    async def run(self) -> None:
        will = None if self._dialect.has_timer else mqtt.Will(*self._dialect.on[0], qos=1)
        await stay_connected(self._plug.broker, None, self._outage, self._use, will)

    async def release(self) -> None:
        """After `run` has ended."""
        if self._off or self._sent_off:
            if self._outage.cause and not self._dialect.has_timer:
                log.warning(
                    "the plug is out of reach, and may stay off: switch it on by hand", load=self._name
                )
            with suppress(mqtt.MqttError, OSError):
                async with client_for(self._plug.broker) as client:
                    await _send(client, self._dialect.on)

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
            self._on_news()

    def _come_into_sight(self) -> None:
        self._seen, self._greeted, self.tried = SwitchReading(self._clock.now()), False, True
        self._outage.end()
        self._sent_off, was_cut = None, self._sent_off
        if self._off and was_cut:
            self._take_as_cut()
        self._changed.set()
        self._on_news()

    def _take_as_cut(self) -> None:
        """After a break it may have come on, so the cut is renewed only once it says that it is off."""
        if self._once and self._dialect.has_timer:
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
        self._on_news()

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
            if self._once and self._seen and not self._greeted:
                self._greeted = True
                await _send(client, self._dialect.report_often + self._dialect.ask_state * self._in_doubt)
            is_unanswered = off and not self._confirmed and now > self._switched_at + 2 * self._follows_s
            if is_unanswered and not self._once and self._seen and self._seen.power_at < self._switched_at:
                self._seen = replace(self._seen, overridden=True)
                self._on_news()
            await self._clock.wait(self._changed, _FOLLOWS_S)

    def _is_due(self, seen: SwitchReading, now: float) -> bool:
        if self._off and self._once and (seen.overridden or self._in_doubt):
            return False
        # One that never confirms is not pestered for long.
        is_fresh = now < self._switched_at + 4 * self._follows_s or seen.overridden
        if not self._confirmed:
            return now >= self._sent_at + (self._follows_s if is_fresh else _RENEW_S)
        return bool(self._off) and self._dialect.has_timer and now >= self._sent_at + _RENEW_S


async def _send(client: mqtt.Client, messages: Messages) -> None:
    for topic, payload in messages:
        await client.publish(topic, payload, qos=1)
