"""What is known about a plug from its messages, and when to ask it for more. There is no I/O here.

A plug is online only once it has been heard on the present connection. A retained message may be of any age,
so it can show that a plug is offline, but never that it is online or what it draws.

Some plugs report only every five minutes, or only when something changes, so silence alone means nothing.
A plug that has been quiet for a minute is asked. What three questions have not renewed is no longer known.
"""

from dataclasses import dataclass
from math import inf

from gateway.devices.mqtt.dialects import Report

# Above this power, current flows through the plug's relay.
FLOWING_W = 30.0
_QUIET_S = 60.0
_MOST_QUESTIONS = 3

_NEVER_HEARD = "the plug has never been heard: check its topic and its type"
_NOT_HEARD_AGAIN = "the plug has not been heard since the connection came back"
_SILENT = "the plug has stopped answering"
_PLUG_OFFLINE = "the plug is offline"
_BRIDGE_OFFLINE = "Zigbee2MQTT is offline"


@dataclass
class _Age:
    """When something was last reported, and how often it has been asked for since it was due again."""

    at: float
    questions: int = 0

    def is_due(self, now: float) -> bool:
        return now >= self.at + _QUIET_S


class PlugWatch:
    def __init__(self, repeats_power: bool, answer_s: float) -> None:
        """`answer_s` is the time that a plug has to answer, and its meter to show a switching."""
        self._repeats_power = repeats_power
        self._answer_s = answer_s
        # Why it counts as offline. None while it is online.
        self.problem: str | None = _NEVER_HEARD
        self.online_since = 0.0
        self.is_on: bool | None = None
        self.power_w: float | None = None
        self._contact = _Age(0.0)
        self._power = _Age(0.0)
        self._was_heard = False
        self._last_reported_w: float | None = None
        self._switched_at = -inf
        self._asked_at = -inf
        # When a question is due for a reason other than age.
        self._ask_at = inf
        self._is_bridge_down = False
        self._replay_ends_at = -inf

    @property
    def power_at(self) -> float:
        return 0.0 if self.power_w is None else self._power.at

    @property
    def is_off(self) -> bool:
        """Whether it says that it is off, and measures nothing to the contrary."""
        return self.is_on is False and (self.power_w or 0.0) <= FLOWING_W

    @property
    def is_said_to_be_offline(self) -> bool:
        return self.problem in (_PLUG_OFFLINE, _BRIDGE_OFFLINE)

    def start_over(self) -> None:
        """Forgets all that was known, as anything may have happened between two connections."""
        self._go_offline(_NOT_HEARD_AGAIN if self._was_heard else _NEVER_HEARD)
        self._is_bridge_down = False
        self._ask_at = -inf

    def note(self, report: Report, is_retained: bool, now: float) -> None:
        if report.bridge_online is not None:
            self._note_bridge(report.bridge_online, is_retained, now)
        elif report.online is False:
            self._go_offline(_PLUG_OFFLINE)
        elif is_retained or now < self._replay_ends_at:
            return
        elif report.online:
            self._ask_at = now
        else:
            if self.problem and report.is_on is None:
                self._ask_at = now
            self._note_contact(now)
            self._note_state(report.is_on, now)
            self._note_power(report.power_w, now)

    def expire(self, now: float) -> None:
        """Forgets what the last questions have not renewed."""
        if now < self._asked_at + self._answer_s:
            return
        if self.problem is None and self._contact.questions >= _MOST_QUESTIONS:
            self._go_offline(_SILENT)
        if self._power.questions >= _MOST_QUESTIONS:
            self.power_w = None

    def next_question_at(self) -> float:
        """What is growing old is asked for again and again, and what is not known once a minute."""
        due_times = [self._ask_at]
        if self.power_w is None:
            due_times.append(self._asked_at + max(_QUIET_S, self._answer_s))
        if self.problem is None:
            reported_at = self._contact.at if self.power_w is None else self._power.at
            due_times.append(max(reported_at + _QUIET_S, self._asked_at + self._answer_s))
        return min(due_times)

    def note_question(self, now: float) -> None:
        self._asked_at = now
        if self._ask_at <= now:
            self._ask_at = inf
        for age in (self._contact, self._power):
            if age.is_due(now):
                age.questions += 1

    def clock_jumped(self, by_s: float) -> None:
        self.online_since += by_s
        self._contact.at += by_s
        self._power.at += by_s
        self._switched_at += by_s
        self._asked_at += by_s
        self._ask_at += by_s
        self._replay_ends_at += by_s

    def _go_offline(self, problem: str) -> None:
        self.problem = problem
        self.is_on = None
        self.power_w = None

    def _note_bridge(self, is_online: bool, is_retained: bool, now: float) -> None:
        if not is_online:
            self._go_offline(_BRIDGE_OFFLINE)
        elif self._is_bridge_down or not is_retained:
            # As it starts, Zigbee2MQTT publishes what it remembers of each device, even of a dead one.
            self._go_offline("the plug has not been heard since Zigbee2MQTT came back")
            self._replay_ends_at = now + self._answer_s
            self._ask_at = self._replay_ends_at
        self._is_bridge_down = not is_online

    def _note_contact(self, now: float) -> None:
        if self.problem:
            self.problem = None
            self.online_since = now
        self._was_heard = True
        self._contact = _Age(now)

    def _note_state(self, is_on: bool | None, now: float) -> None:
        """A switching ends the last measurement, as many plugs do not send a new one with it."""
        if is_on is None:
            return
        has_switched = self.is_on is not None and is_on != self.is_on
        is_first_off = self.is_on is None and not is_on
        if has_switched or is_first_off:
            self.power_w = None
            self._switched_at = now
        if has_switched and is_on:
            self._ask_at = now + self._answer_s
        self.is_on = is_on
        if self.is_off:
            self._take_power(0.0, now)

    def _note_power(self, power_w: float | None, now: float) -> None:
        if power_w is None:
            return
        may_be_remembered = self._repeats_power and power_w == self._last_reported_w
        self._last_reported_w = power_w
        is_settling = now < self._switched_at + self._answer_s
        if self.is_off:
            # Only a new measurement, well after the switching, shows that the relay has not opened.
            is_outdated = is_settling or may_be_remembered
        else:
            is_outdated = is_settling and (power_w == 0 or may_be_remembered)
        if not is_outdated:
            self._take_power(power_w, now)

    def _take_power(self, power_w: float, now: float) -> None:
        self.power_w = power_w
        self._power = _Age(now)
