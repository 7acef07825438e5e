"""When to send a plug its command, and whether it has obeyed. There is no I/O here.

A command is sent whether or not the plug has been heard. It is repeated until the plug confirms it, and a
cut is renewed before the plug's own timer ends it.

An appliance that has had power again may be in mid-cycle, and must not be cut a second time. So whenever its
plug may have come on unseen, the cut is "in doubt", and is sent again only once the plug says that it is off.
"""

from math import inf

from gateway.core.model.readings import SwitchCommand
from gateway.devices.mqtt.dialects import Report
from gateway.devices.mqtt.plug_watch import FLOWING_W, PlugWatch

RENEW_S = 240.0
# A command that is not confirmed is sent this often in quick succession, and then only now and again.
_QUICK_TRIES = 4


class PlugSwitching:
    def __init__(self, watch: PlugWatch, is_appliance: bool, has_timer: bool, answer_s: float) -> None:
        self._watch = watch
        self._is_appliance = is_appliance
        self._has_timer = has_timer
        self._answer_s = answer_s
        # The latest decision, and what was last sent. Each is None before the first.
        self.wants_off: bool | None = None
        self.sent_off: bool | None = None
        # It is on although it was switched off.
        self.is_overridden = False
        self._is_confirmed = False
        self._is_in_doubt = False
        self._sent_at = -inf
        self._first_sent_at = -inf

    def take_command(self, command: SwitchCommand) -> None:
        # A first command that is a cut goes on with a wait from before the gateway's start.
        is_resumed = self.wants_off is None and self._has_timer
        if command.off != self.wants_off:
            self.wants_off = command.off
            self.is_overridden = False
            self._is_in_doubt = False
        if command.off and (is_resumed or command.may_be_running):
            self._doubt_the_cut()

    def note_break(self) -> None:
        """The plug has gone out of sight, and may lose commands or come on by its timer."""
        self.is_overridden = False
        self._is_confirmed = False
        if self.wants_off and self.sent_off and self._has_timer:
            self._doubt_the_cut()

    def send_again(self) -> None:
        self._sent_at = -inf

    def note_report(self, report: Report, now: float) -> None:
        """Judges a message from the plug itself, once the watch has taken it in."""
        if self._is_in_doubt:
            self._resolve_doubt()
        elif self.sent_off and self.wants_off:
            if self._is_flowing() or (report.is_on and self._is_confirmed):
                self.is_overridden = True
                self._is_confirmed = False
            elif report.is_on is False and self._watch.is_off:
                self.is_overridden = False
                self._is_confirmed = True
        elif self.sent_off is False and report.is_on:
            self._is_confirmed = True

    def expire(self, now: float) -> None:
        """A heater that has neither confirmed a cut nor measured since then counts as on."""
        is_unanswered = self.wants_off and self.sent_off and not self._is_confirmed
        has_had_time = now > self._first_sent_at + 2 * self._answer_s
        has_measured = self._watch.power_at > self._first_sent_at
        if is_unanswered and has_had_time and not (has_measured or self._is_appliance or self._watch.problem):
            self.is_overridden = True

    def is_due(self, now: float) -> bool:
        """Returns whether the latest decision has to be sent now."""
        if self.wants_off is None or self._is_in_doubt or (self._is_appliance and self.is_overridden):
            return False
        if self.wants_off != self.sent_off or self._sent_at == -inf:
            return True
        if self._is_confirmed:
            return self.wants_off and self._has_timer and now >= self._sent_at + RENEW_S
        is_urgent = self.is_overridden or now < self._first_sent_at + _QUICK_TRIES * self._answer_s
        return now >= self._sent_at + (self._answer_s if is_urgent else RENEW_S)

    def note_sent(self, now: float) -> None:
        if self.wants_off != self.sent_off:
            self.sent_off = self.wants_off
            self._is_confirmed = False
            self._first_sent_at = now
        self._sent_at = now

    def clock_jumped(self, by_s: float) -> None:
        self._sent_at += by_s
        self._first_sent_at += by_s

    def _doubt_the_cut(self) -> None:
        if self._is_appliance:
            self.sent_off = True
            self._is_in_doubt = True
            self._first_sent_at = -inf
            self._resolve_doubt()

    def _resolve_doubt(self) -> None:
        if self._watch.is_off:
            self._is_in_doubt = False
            self._is_confirmed = True
            self.is_overridden = False
            self.send_again()
        elif self._watch.is_on or self._is_flowing():
            self.is_overridden = True

    def _is_flowing(self) -> bool:
        """Returns whether it has measured a current well after the cut was sent."""
        watch = self._watch
        return (watch.power_w or 0.0) > FLOWING_W and watch.power_at > self._first_sent_at + self._answer_s
