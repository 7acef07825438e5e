"""The wiring: devices and links feed the core, and carry out what it decides."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from typing import Literal

from gateway.base import systemd
from gateway.base.clock import Clock, monotonic, wait
from gateway.base.errors import BadInputError, FailureError
from gateway.base.logs import log
from gateway.base.supervisor import Faults
from gateway.base.tasks import running
from gateway.base.token_bucket import TokenBucket
from gateway.config.settings import Config
from gateway.core.limits.timeline import Limit, in_force
from gateway.core.programs.broadcasts import Broadcasts
from gateway.core.state import (
    HomeState,
    release_all,
    with_appliance,
    with_decision,
)
from gateway.core.step import Inputs, Step, step
from gateway.frontends import control_socket
from gateway.frontends.control_socket import Json
from gateway.journal.database import sole_use
from gateway.journal.store import Journal, Resumed
from gateway.mqtt.internals import check_library
from gateway.owner.chart import chart_of
from gateway.owner.commands import apply_command
from gateway.owner.parsing import COMMANDS, parse_command
from gateway.owner.powers import limited_power_w, load_powers_w
from gateway.owner.status import Snapshot, describe_house
from gateway.owner.wording import say
from gateway.ports.commands import Command
from gateway.ports.status import Chart, LoadStatus, Status
from gateway.protocol.messages import DroppedError
from gateway.runtime.clock_watch import ClockWatch, open_by_the_clock
from gateway.runtime.equipment import Equipment, Job
from gateway.runtime.limit_book import LimitBook
from gateway.runtime.recorder import Recorder
from gateway.sources.dso.link import OperatorLink
from gateway.sources.dso.notices import notices
from gateway.sources.prices.feed import PriceFeed

# The first decision waits this long at most for first readings and the retained limit.
_START_GRACE_S = 2.0
_LONGEST_SLEEP_S = 4.0


class Gateway:
    def __init__(
        self, config: Config, clock: Clock, journal: Journal, resumed: Resumed, before: "Gateway | None"
    ) -> None:
        self._config, self._home, self._clock, self._journal = config, config.home, clock, journal
        self._state: HomeState = (
            replace(resumed.state, base_load=before._state.base_load) if before else resumed.state
        )
        # Homes set up from one copied card must not draw the same lots.
        if not self._state.seed.startswith(f"{config.home_id}/"):
            self._state = replace(self._state, seed=f"{config.home_id}/{secrets.token_hex(16)}")
        self._recorder = Recorder(config.home, journal, resumed, clock, config.keep_history_s)
        self._book = LimitBook(resumed.ledger, config.home.contract, self._recorder)
        self._last: Step | None = None
        self._faults = Faults()
        self._handed_over: set[str] = set()
        self._news, self._fed_at = asyncio.Event(), float("-inf")
        self._equipment: Equipment = Equipment(
            config, clock, self._news.set, before._equipment if before else None
        )
        self._watch = ClockWatch(config, clock, self._book, self._equipment, self._recorder)
        self._feed = PriceFeed(
            config.tariff, config.home.zone, config.local_broker, config.state_dir, clock, self._news.set
        )
        self._link = (
            OperatorLink(
                config.operator,
                config.home_id,
                config.cell,
                config.home,
                clock,
                self._on_limit,
                self._on_decision,
                self._news.set,
                on_disk=self._recorder.limits_on_disk,
                read_limit=self._watch.read_limit,
            )
            if config.operator
            else None
        )
        self._state = self._watch.followed(self._state, None)

    @asynccontextmanager
    async def in_control(self) -> AsyncIterator[None]:
        """A fault in any task ends them all, and the devices are left safe whatever the cause."""
        try:
            jobs = [
                self._recorder.run(),
                self._recorder.review_outlooks(),
                self._recorder.save_after_floods(),
                self._feed.run(),
                *self._equipment.jobs(self._order),
            ]
            async with running(*jobs, *([self._link.run()] if self._link else [])):
                await self._catch_up()
                self._decide()
                async with (
                    running(self._control_loop(), *self._front_ends()),
                    control_socket.serve(self._config.state_dir, self._handle),
                ):
                    log.info("started", home=self._config.home_id, state_dir=str(self._config.state_dir))
                    yield
        finally:
            await self._equipment.leave_safe(but=self._handed_over)
            self._book.settle()
            await self._recorder.commit(release_all(self._state, self._clock.now(), self._handed_over))
            log.info("stopped")

    def hand_over(self, config: Config) -> None:
        """The devices that the next config has too will stay as they are when this gateway stops."""
        self._handed_over = self._equipment.shared_with(config)

    def status(self) -> Status:
        last, link, recorder = self._decide(), self._link, self._recorder
        wired = in_force(self._watch.ledger.wired, last.now)
        is_wired = bool(wired and last.limit and wired.issued == last.limit.issued)
        source = ("contact" if is_wired else "message") if last.limit else None
        snapshot = Snapshot(
            self._home,
            last,
            self._inputs(),
            last.now,
            recorder.breach_count,
            recorder.usage.totals_wh,
            source,
            is_wired,
        )
        return describe_house(
            snapshot,
            {
                "operator": {
                    "connected": link.connected,
                    "problem": link.outage.cause,
                    "dropped": link.drops.count,
                }
                if link
                else None,
                "contact": self._equipment.contact_cause,
                "clock_problem": self._clock.doubt,
                "prices": self._feed.status(),
                "readings_dropped": self._equipment.drops.count,
                "journal_problem": self._journal.outage.cause,
                "faults": [
                    {"part": part, "problem": problem} for part, problem in self._faults.by_part.items()
                ],
            },
        )

    def chart(self) -> Chart:
        return chart_of(self._home, self._inputs(), self._recorder.usage.bins, self._clock.now())

    async def execute(self, command: Command) -> LoadStatus:
        self._state = self._watch.followed(self._state, self._last)
        self._state = apply_command(self._home, self._state, command, self._clock.now())
        result = self.status()["loads"][command.load]
        self._news.set()
        if not await self._recorder.confirm(self._state):
            raise FailureError(f"that holds, but would not survive a restart: {self._journal.outage.cause}")
        return result

    async def command(self, command: str, name: str, words: Mapping[str, object]) -> LoadStatus:
        return await self.execute(parse_command(command, name, words))

    def _front_ends(self) -> Iterator[Job]:
        """Each is imported only where it is used, to spare memory."""
        if self._config.web:
            from gateway.frontends.web.server import serve_web

            yield self._faults.supervise("page", lambda: serve_web(self._config, self))
        if self._config.local_broker:
            from gateway.frontends.home_assistant.link import serve_home_assistant

            yield self._faults.supervise("Home Assistant", lambda: serve_home_assistant(self._config, self))

    async def _handle(self, request: Json) -> object:
        if not all(isinstance(value, str | None) for value in request.values()):
            raise BadInputError("expected all values as text")
        name = request.get("name") or ""
        match request.get("command"):
            case "status":
                status = self.status()
                # Whoever has been shown a limit may count on it after a crash.
                await self._recorder.limits_on_disk()
                return status
            case command if command in COMMANDS:
                words = {field: request.get(field) for field in COMMANDS[command].fields}
                return await self.command(command, name, words)
            case "probe":
                return {"devices": self._equipment.findings()}
            case "try":
                self._equipment.begin_trial(
                    self._decide(), name, request.get("current"), request.get("for") or ""
                )
                self._news.set()
                return {}
        raise BadInputError(f"expected one of the commands status, {', '.join(COMMANDS)}, probe and try")

    def _order(self, name: str, order: Literal["ask", "run_now"]) -> None:
        if name in self._state.appliances:
            self._state = with_appliance(
                self._state, name, replace(self._state.appliances[name], order=order)
            )
            self._news.set()

    def _on_limit(self, limit: Limit) -> None:
        self._news.set()
        self._book.receive(limit, self._clock.earliest())

    def _on_decision(self, request_id: str, admit: bool) -> None:
        state = with_decision(self._state, request_id, admit, self._clock.now())
        if state is None:
            raise DroppedError("a decision for no request")
        self._state = state

    async def _catch_up(self) -> None:
        def is_behind() -> bool:
            link = self._link
            return not (self._equipment.all_tried and self._feed.tried) or bool(
                link and not (link.caught_up or link.outage.cause)
            )

        give_up = monotonic() + _START_GRACE_S
        while is_behind() and monotonic() < give_up:
            await wait(self._news, 0.02)

    async def _control_loop(self) -> None:
        # A flood of news must leave time to read it.
        pace = TokenBucket(burst=100, per_s=20)
        while True:
            began = monotonic()
            left_s = self._decide().look_again - self._clock.now()
            # Slow decisions get a fifth of the time, but rest 0.3 s at most.
            cost = min(6.0, max(1.0, 100 * (monotonic() - began)))
            self._feed_watchdog()
            await wait(self._news, min(left_s / self._clock.speed, _LONGEST_SLEEP_S))
            if rest_s := pace.spend(self._clock.steady(), cost):
                await self._clock.sleep(rest_s)
                self._news.clear()

    def _feed_watchdog(self) -> None:
        """From the control loop itself, so that systemd restarts a daemon that has stopped deciding."""
        if monotonic() >= self._fed_at + 1:
            self._fed_at = monotonic()
            systemd.notify("WATCHDOG=1")

    def _inputs(self) -> Inputs:
        devices, in_doubt = self._equipment, bool(self._clock.doubt)
        # Signals are for times of day, and none of them is a limit.
        broadcasts = self._link.broadcasts if self._link and not in_doubt else Broadcasts()
        return Inputs(
            self._watch.ledger,
            devices.chargers,
            devices.switches,
            devices.temperatures,
            broadcasts,
            devices.grid,
            self._feed.prices,
            in_doubt,
        )

    def _decide(self) -> Step:
        self._state = self._watch.followed(self._state, self._last)
        now, contact, cause = self._clock.now(), self._config.contact, self._equipment.contact_cause
        self._book.follow_contact(contact.limit_w if contact and cause else None, now)
        inputs = self._inputs()
        last = step(self._home, self._state, inputs, now)
        self._state, self._last = last.state, last
        self._equipment.carry_out(last)
        drawn_w = load_powers_w(self._home, last, inputs)
        self._recorder.note_powers(last, drawn_w)
        if self._link:
            waiting = any(command.waiting for command in last.chargers.values())
            waiting |= any(command.state == "waiting" for command in last.switches.values())
            power_w = sum(power_w or 0.0 for power_w in drawn_w.values())
            self._link.report(power_w, waiting, notices(last.state))
        self._recorder.note_step(last, inputs.chargers)
        self._recorder.evidence.note(
            last.limit, limited_power_w(self._home, last, inputs) if last.limit else None, now
        )
        if contact:
            self._recorder.note_cause(
                now, "contact", "limiting" if cause else "free", cause or "it asks for nothing"
            )
        if self._home.mains:
            silence = say(last.capacity.meter_problem) if last.capacity.meter_problem else None
            self._recorder.note_cause(now, "meter", "offline" if silence else "on", silence or "it is read")
        return last


@asynccontextmanager
async def run_gateway(config: Config, clock: Clock, before: Gateway | None = None) -> AsyncIterator[Gateway]:
    """The gateway, controlling the house for as long as the block lasts."""
    if config.operator or config.local_broker:
        check_library()
    for note in (*config.notes, *config.faults):
        log.warning("config", note=note)
    with sole_use(config.state_dir, "energy-gateway"):
        clock, journal, resumed = open_by_the_clock(config, clock, before._state if before else None)
        with closing(journal):
            if before:
                resumed = before._recorder.hand_on(journal, resumed)
            gateway = Gateway(config, clock, journal, resumed, before)
            async with gateway.in_control():
                yield gateway
