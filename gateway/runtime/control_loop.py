"""The control loop: gather the inputs, let the core decide, and pass the decision on."""

import asyncio
import secrets
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING

from gateway.base import systemd
from gateway.base.clock import Clock, monotonic, wait
from gateway.base.errors import FieldError
from gateway.base.logs import log
from gateway.base.token_bucket import TokenBucket
from gateway.commissioning.trial import Trial, commands_during
from gateway.config.settings import Config
from gateway.core.clock_jump import after_jump
from gateway.core.ev.session import Session
from gateway.core.model.moments import shift_moments
from gateway.core.programs.broadcasts import Broadcasts
from gateway.core.roster import match_loads
from gateway.core.state import HomeState, with_best_guarantee, with_decision
from gateway.core.step import Inputs, Step, step
from gateway.owner.commands import apply_command
from gateway.owner.powers import load_powers_w
from gateway.owner.wording import say
from gateway.ports.commands import Command, RequestStart, RunNow
from gateway.ports.devices import ButtonPress
from gateway.ports.sources import AdmissionDecision, HomeReport, SourceContext
from gateway.protocol.messages import DroppedError
from gateway.runtime.clock_watch import ClockWatch
from gateway.runtime.devices import Devices
from gateway.runtime.limit_book import LimitBook
from gateway.runtime.planning import Planning
from gateway.runtime.recorder import Recorder
from gateway.runtime.signal_sink import Intake
from gateway.runtime.sources import Sources

if TYPE_CHECKING:
    from gateway.core.planner import Update

_LONGEST_SLEEP_S = 4.0


class ControlLoop:
    """It alone holds the core's state, and it alone commands the devices."""

    # The last decision, and what it was made from. They exist from the first call of `decide`.
    last: Step
    inputs: Inputs

    def __init__(self, config: Config, clock: Clock, state: HomeState, recorder: Recorder) -> None:
        self.config = config
        self.state = state
        self._clock = clock
        self._recorder = recorder
        self._news = asyncio.Event()
        self._trial: Trial | None = None
        self._has_decided = False
        self._commanded_at = -inf
        self._watchdog_fed_at = -inf
        self.book = LimitBook(recorder.limits.ledger, config.home.contract, recorder.limits, recorder.writer)
        self._watch = ClockWatch(clock, self.book, recorder.decisions)
        self.devices = Devices(clock, self._news.set, self._on_press)
        intake = Intake(
            clock,
            self._watch,
            self.book,
            recorder.limits,
            recorder.decisions,
            self._on_admission,
            self._news.set,
        )
        self.planning = Planning(lambda: self.last, self._take_plan)
        recorder.decisions.on_guarantee = self._note_guarantee
        self.sources = Sources(SourceContext(clock, config.state_dir), intake)
        self._follow_clock()

    async def run(self) -> None:
        """Decides whenever there is news, and when the last decision said to look again."""
        # A flood of news must leave time to read it.
        pace = TokenBucket(burst=100, per_s=20)
        while True:
            began = monotonic()
            left_s = self.decide().look_again - self._clock.now()
            # Slow decisions get a fifth of the time, but rest 0.3 s at most.
            cost = min(6.0, max(1.0, 100 * (monotonic() - began)))
            self._feed_watchdog()
            await wait(self._news, min(left_s / self._clock.speed, _LONGEST_SLEEP_S))
            if rest_s := pace.spend(self._clock.steady(), cost):
                await self._clock.sleep(rest_s)
                self._news.clear()

    def decide(self) -> Step:
        """Makes one decision, and passes it to the devices first, and then to the sources and the record."""
        self._follow_clock()
        now = self._clock.now()
        self.book.follow_held_limits(now)
        inputs = self._gather_inputs()
        last = step(self.config.home, self.state, inputs, now)
        has_new_limit = self._has_decided and last.limit != self.last.limit
        self.state, self.last, self.inputs, self._has_decided = last.state, last, inputs, True
        self.devices.carry_out(commands_during(self._trial, last))
        self.sources.report(self._report(last, inputs))
        self._recorder.note_step(last, inputs)
        self._note_parts(last)
        self.planning.note_step(last, has_new_limit)
        return last

    def adopt(self, config: Config) -> None:
        """Changes over to that config, and decides by it."""
        self._warn_of_uncounted_chargers(config)
        self.config = config
        # Homes set up from one copied card must not draw the same lots.
        if not self.state.seed.startswith(f"{config.home_id}/"):
            self.state = replace(self.state, seed=f"{config.home_id}/{secrets.token_hex(16)}")
        self._recorder.reconfigure(config.home, config.keep_history_s)
        self._match_loads(config)
        self.devices.adopt(config)
        self.decide()
        self._news.set()

    def apply(self, command: Command) -> None:
        """Changes the state as the owner asks. Raises FieldError."""
        self._follow_clock()
        self.state = apply_command(self.config.home, self.state, command, self._clock.now())
        self._commanded_at = self._clock.now()
        self._news.set()

    def begin_trial(self, trial: Trial) -> None:
        self._trial = trial
        self._news.set()
        lasts_s = (trial.until - self._clock.now()) / self._clock.speed
        asyncio.get_running_loop().call_later(lasts_s + 0.01, self._news.set)

    def _warn_of_uncounted_chargers(self, config: Config) -> None:
        kept = {device.address for device in config.in_role("charger").values()}
        for name, device in self.config.in_role("charger").items():
            failsafe_a = self.config.home.charger(name).failsafe_a
            if config.home.feed and failsafe_a and device.address not in kept:
                log.warning(
                    "a charger left the config: the feed does not count its fail-safe current",
                    load=name,
                    current_a=failsafe_a,
                )

    def _note_guarantee(self, name: str, reviewed: Session, by: float) -> None:
        """Remembers it, unless the owner has changed the charge since the decision that was reviewed."""
        session = self.state.chargers[name].session if name in self.state.chargers else None
        if session and session.plugged_in == reviewed.plugged_in and reviewed.tally.at > self._commanded_at:
            self.state = with_best_guarantee(self.state, name, by)

    def _take_plan(self, update: "Update") -> None:
        self.state = update(self.state)
        self.decide()
        self._news.set()

    def _match_loads(self, config: Config) -> None:
        devices = config.in_role("charger") | config.in_role("switch")
        addresses = {name: device.address for name, device in devices.items()}
        before, now = self.state, self._clock.now()
        roster = match_loads(config.home, addresses, before, self._recorder.usage.totals_to_save(before), now)
        for old, new in roster.renamed.items():
            log.info("load renamed", load=new, was=old)
        if roster.state != before:
            self.state = roster.state
            self._recorder.regroup(before, roster, now)

    def _gather_inputs(self) -> Inputs:
        is_in_doubt = bool(self._clock.doubt)
        return Inputs(
            self._watch.ledger,
            self.devices.chargers,
            self.devices.switches,
            self.devices.temperatures,
            # Programme signals are for times of day, and none of them is a limit.
            Broadcasts() if is_in_doubt else self.sources.broadcasts,
            self.devices.grid,
            self.sources.prices,
            is_in_doubt,
        )

    def _follow_clock(self) -> None:
        """If the clock has been set, moves all that is remembered with it, so that no duration changes."""
        if jump := self._watch.review():
            if self._has_decided:
                self._recorder.note_clock_jump(self.last)
            self.state = after_jump(self.config.home, self.state, jump)
            self._trial = shift_moments(self._trial, jump.by_s)
            self._commanded_at += jump.by_s
            self.devices.clock_jumped(jump.by_s)
        self.state = replace(self.state, stamp=self._watch.stamp())

    def _report(self, last: Step, inputs: Inputs) -> HomeReport:
        powers_w = load_powers_w(self.config.home, last, inputs)
        is_car_waiting = any(command.waiting for command in last.chargers.values())
        is_appliance_waiting = any(command.state == "waiting" for command in last.switches.values())
        power_w = sum(power_w or 0.0 for power_w in powers_w.values())
        return HomeReport(power_w, is_car_waiting or is_appliance_waiting, last.state)

    def _note_parts(self, last: Step) -> None:
        note = self._recorder.decisions.note_part
        for source, held in self.book.held.items():
            note(last.now, source, *(("limiting", held.cause) if held else ("free", "it asks for nothing")))
        if self.config.home.mains:
            problem = last.capacity.meter_problem
            note(last.now, "meter", *(("offline", say(problem)) if problem else ("on", "it is read")))

    def _feed_watchdog(self) -> None:
        """It is fed from this loop, so that systemd restarts a daemon that has stopped deciding."""
        if monotonic() >= self._watchdog_fed_at + 1:
            self._watchdog_fed_at = monotonic()
            systemd.notify("WATCHDOG=1")

    def _on_press(self, load: str, press: ButtonPress) -> None:
        # Its load is not known until the first decision with it.
        with suppress(FieldError):
            self.apply(RunNow(load) if press.is_long else RequestStart(load))

    def _on_admission(self, decision: AdmissionDecision) -> None:
        state = with_decision(self.state, decision.request_id, decision.admit, self._clock.now())
        if state is None:
            raise DroppedError("a decision for no request")
        self.state = state
