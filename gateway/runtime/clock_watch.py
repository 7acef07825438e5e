"""What the daemon does about its clock: at the start, when it is set, and while it may be wrong."""

import time
from dataclasses import replace

from gateway.base.clock import Clock
from gateway.base.logs import log
from gateway.config.settings import Config
from gateway.core.clock_jump import after_jump, after_power_cut
from gateway.core.limits.ledger import Ledger
from gateway.core.limits.timeline import Limit
from gateway.core.state import HomeState
from gateway.core.step import Step
from gateway.journal.store import Journal, Resumed, open_journal
from gateway.protocol.messages import decode_limit
from gateway.runtime.doubted_limits import DoubtedLimits
from gateway.runtime.equipment import Equipment
from gateway.runtime.limit_book import LimitBook
from gateway.runtime.recorder import Recorder
from gateway.runtime.timekeeper import Timekeeper


def open_by_the_clock(config: Config, clock: Clock, held: HomeState | None) -> tuple[Clock, Journal, Resumed]:
    """An injected clock is taken at its word. `held` is the state in memory, at a reload."""
    window_s = config.home.contract.window_s if config.home.contract else 0.0
    journal, resumed = open_journal(config.state_dir, window_s, clock.now())
    if type(clock) is not Clock or clock.start is not None:
        return clock, journal, replace(resumed, state=replace(resumed.state, stamp=None))
    keeper = Timekeeper()
    was_off = keeper.resume((held or resumed.state).stamp)
    if keeper.earliest() < time.time() - 1:
        # Limits that have ended by the system's clock may still hold.
        journal.close()
        journal, resumed = open_journal(config.state_dir, window_s, keeper.earliest())
    return keeper, journal, replace(resumed, state=after_power_cut(resumed.state)) if was_off else resumed


class ClockWatch:
    def __init__(
        self, config: Config, clock: Clock, book: LimitBook, equipment: Equipment, recorder: Recorder
    ) -> None:
        self._home, self._clock, self._book = config.home, clock, book
        self._equipment, self._recorder, self._has_doubted = equipment, recorder, False
        self._doubted = DoubtedLimits(clock) if isinstance(clock, Timekeeper) else None
        self._followed_at = clock.now()

    @property
    def ledger(self) -> Ledger:
        ledger = self._book.ledger
        return self._doubted.to_obey(ledger, self._followed_at) if self._doubted else ledger

    def read_limit(self, payload: bytes) -> Limit:
        if self._doubted and self._doubted.is_needed:
            return self._doubted.read(payload, self._book.ledger)
        return decode_limit(payload, self._clock.now())

    def followed(self, state: HomeState, last: Step | None) -> HomeState:
        """The state by the clock as it stands now. Readings and records are moved with it."""
        clock = self._clock
        if not isinstance(clock, Timekeeper):
            return state
        if jump := clock.review():
            log.warning("the clock was set", by_s=round(jump.by_s))
            if last:
                # No time has passed, so none may be counted.
                self._recorder.note_powers(last, {})
                self._recorder.evidence.note(None, None, last.now)
            state = after_jump(self._home, state, jump)
            self._equipment.clock_jumped(jump.by_s)
        self._followed_at = clock.now()
        if jump or last is None:
            self._book.forget_contact_after(clock.now())
        if cause := clock.doubt:
            self._has_doubted = True
            self._recorder.note_cause(clock.now(), "clock", "warning", f"the clock may be wrong: {cause}")
        elif self._has_doubted:
            self._recorder.note_cause(clock.now(), "clock", "on", "it is trusted again")
        return replace(state, stamp=clock.stamp())
