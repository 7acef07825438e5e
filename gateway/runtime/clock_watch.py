"""What the daemon does about its clock: at the start, when it is set, and while it may be wrong."""

import time
from dataclasses import replace

from gateway.base.clock import Clock
from gateway.base.logs import log
from gateway.config.settings import Config
from gateway.core.clock_jump import Jump, after_power_cut
from gateway.core.limits.ledger import Ledger
from gateway.core.limits.timeline import Limit
from gateway.core.model.stamp import Stamp
from gateway.journal.store import Journal, Resumed, open_journal
from gateway.protocol.messages import check_limit
from gateway.runtime.decision_log import DecisionLog
from gateway.runtime.doubted_limits import DoubtedLimits
from gateway.runtime.limit_book import LimitBook
from gateway.runtime.timekeeper import Timekeeper


def open_by_the_clock(config: Config, clock: Clock) -> tuple[Clock, Journal, Resumed]:
    """Opens the journal, and returns it with the clock to go by.

    The system's clock is compared with the journal's last record. An injected one is taken at its word.
    """
    window_s = config.home.contract.window_s if config.home.contract else 0.0
    journal, resumed = open_journal(config.state_dir, window_s, clock.now())
    if type(clock) is not Clock or clock.start is not None:
        return clock, journal, resumed
    keeper = Timekeeper()
    was_off = keeper.resume(resumed.state.stamp)
    if keeper.earliest() < time.time() - 1:
        # Limits that have ended by the system's clock may still hold.
        journal.close()
        journal, resumed = open_journal(config.state_dir, window_s, keeper.earliest())
    return keeper, journal, replace(resumed, state=after_power_cut(resumed.state)) if was_off else resumed


class ClockWatch:
    def __init__(self, clock: Clock, book: LimitBook, decisions: DecisionLog) -> None:
        self._clock = clock
        self._book = book
        self._decisions = decisions
        self._doubted = DoubtedLimits(clock) if isinstance(clock, Timekeeper) else None
        self._has_doubted = False
        self._reviewed_at = clock.now()

    @property
    def ledger(self) -> Ledger:
        """The limits to obey, which under a doubt are more than were sent."""
        ledger = self._book.ledger
        return self._doubted.to_obey(ledger, self._reviewed_at, self._book.held) if self._doubted else ledger

    @property
    def is_sure(self) -> bool:
        """Whether there is only one time that it may be. If not, `ledger` allows for the operator's too."""
        return not (isinstance(self._clock, Timekeeper) and self._clock.standing)

    def check_limit(self, source: str, limit: Limit) -> None:
        """Raises DroppedError if the limit is too far from any time that it may be now."""
        if self._doubted:
            self._doubted.check(limit, self._book.limits_of(source))
        else:
            check_limit(limit, self._clock.now())

    def review(self) -> Jump | None:
        """Follows the system's clock, and returns the jump if it has been set. The caller must follow too."""
        clock = self._clock
        if not isinstance(clock, Timekeeper):
            return None
        if jump := clock.review():
            log.warning("the clock was set", by_s=round(jump.by_s))
        self._reviewed_at = now = clock.now()
        if cause := clock.doubt:
            self._has_doubted = True
            self._decisions.note_part(now, "clock", "warning", f"the clock may be wrong: {cause}")
        elif self._has_doubted:
            self._decisions.note_part(now, "clock", "on", "it is trusted again")
        return jump

    def stamp(self) -> Stamp | None:
        return self._clock.stamp() if isinstance(self._clock, Timekeeper) else None
