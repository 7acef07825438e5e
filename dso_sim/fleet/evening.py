"""Plays the first run of a QBAP study with a fleet of real gateway cores, and compares the two."""

import asyncio
import secrets
import tempfile
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, nullcontext
from datetime import UTC, datetime
from math import inf
from pathlib import Path

import numpy as np

from dso_sim.fleet.broker import allow_connections, own_mosquitto
from dso_sim.fleet.clock import LockstepClock
from dso_sim.fleet.home import FleetHome, Visit
from dso_sim.live.operator import run_operator
from dso_sim.live.program import publish_all
from dso_sim.live.settings import AutoQuota, OperatorSettings, QbapSettings
from dso_sim.programs.forecast import Floats
from dso_sim.studies.feeder import NEVER, Cars
from dso_sim.studies.model import rng_for_run
from dso_sim.studies.qbap import Qbap
from dso_sim.yaml_types import seconds_after
from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.errors import FailureError
from gateway.base.tasks import running
from gateway.core.ev.efficiency import Formula
from gateway.core.limits.contract import Contract
from gateway.core.settings import Charger, Home
from gateway.mqtt.broker import Broker, client_for, describe
from gateway.protocol import topics

Outcome = dict[str, float]

_TICKS_A_STEP = 10
_JOIN_AT_ONCE = 50
_JOIN_WITHIN_S = 30


async def play(study: Qbap, broker: Broker | None, show_progress: Callable[[float], None]) -> Outcome:
    """Plays the evening on simulated time, and returns its figures beside the study's.

    The operator is that of `serve`. It runs in this process, because it must share the simulated time.
    """
    keys = study.keys
    live_run = study.with_detection("status").run(rng_for_run(keys, 0))
    paper_run = study.with_detection("meter").run(rng_for_run(keys, 0))
    cars = study.cars(rng_for_run(keys, 0))
    # The operator's steps begin at whole multiples of their length.
    start = keys.step * (datetime.now(UTC).timestamp() // keys.step)
    first_step = max(0, int(cars.arrival.min()) - 1)
    ticks = range(first_step * _TICKS_A_STEP - 1, study.terms.steps * _TICKS_A_STEP + 1)
    clock = LockstepClock(start + first_step * keys.step - keys.step / 2)
    allow_connections(keys.homes)
    with tempfile.TemporaryDirectory() as folder:
        async with (
            nullcontext(broker) if broker else own_mosquitto(Path(folder)) as address,
            _client(address) as client,
        ):
            homes = _build_homes(
                study, _visits(study, cars, start), f"fleet-{secrets.token_hex(3)}", address, clock
            )
            qbap = _qbap_settings(study, homes, start)
            settings = OperatorSettings(address, Path(folder), qbap, admission=None, ddls=None, pdr=None)
            await clock.join(client)
            async with run_operator(settings, clock) as listening, _run_homes(homes):
                await listening.wait()
                await clock.settle(client)
                for tick in ticks:
                    await clock.advance(start + tick * keys.step / _TICKS_A_STEP, client)
                    over = sum(home.is_over for home in homes)
                    show_progress(max(over / len(homes), tick / ticks[-1]))
                    if over == len(homes):
                        break
            # An empty message clears the limit that the broker has retained.
            await publish_all(
                client, ((topics.limit(home.id), "") for home in homes if home.limits), retain=True
            )
    edges = start + keys.step * np.arange(study.terms.steps + 1.0)
    peak_kw = float((live_run.curves["base"] + _mean_kw(homes, edges)).max())
    uncontrolled_kw = 1000 * live_run.figures["uncontrolled.peak_mw"]
    return {
        "homes": len(homes),
        "uncontrolled_peak_kw": uncontrolled_kw,
        "peak_kw": peak_kw,
        "peak_reduction_pct": 100 * (1 - peak_kw / uncontrolled_kw),
        "study_peak_reduction_pct": live_run.figures["peak_reduction_pct"],
        "paper_detection_peak_reduction_pct": paper_run.figures["peak_reduction_pct"],
    } | _totals(homes)


async def play_in_real_time(
    study: Qbap, broker: Broker, lasts_s: float, show_progress: Callable[[float], None]
) -> Outcome:
    """Runs the homes for `lasts_s` under an operator that is already running. The first car comes at once."""
    clock = Clock()
    cars = study.cars(rng_for_run(study.keys, 0))
    allow_connections(study.keys.homes)
    async with _client(broker):
        start = clock.now() - int(cars.arrival.min()) * study.keys.step
        homes = _build_homes(study, _visits(study, cars, start), "fleet", broker, clock)
    async with _run_homes(homes):
        began = clock.now()
        while (left_s := began + lasts_s - clock.now()) > 0:
            for home in homes:
                if not home.link.health().is_connected:
                    raise FailureError(f"{home.id} has lost the broker: {home.link.health().problem}")
            show_progress(1 - left_s / lasts_s)
            await clock.sleep(min(1.0, left_s))
    return {"homes": len(homes)} | _totals(homes)


def _contract(study: Qbap) -> Contract:
    keys = study.keys
    return Contract(
        keys.min_power + keys.charger, keys.min_power, keys.max_reduction, keys.window, keys.min_power
    )


def _qbap_settings(study: Qbap, homes: Sequence[FleetHome], start: float) -> QbapSettings:
    """Returns the live settings that match the study's, for these homes alone."""
    quota: int | AutoQuota | None = study.keys.quota_homes
    if quota is None:
        day_begins = datetime.fromtimestamp(start, UTC).time()
        quota = AutoQuota(day_begins, UTC, study.with_detection("status").forecast())
    return QbapSettings(quota, study.keys.step, None, {home.id: _contract(study) for home in homes})


def _visits(study: Qbap, cars: Cars, start: float) -> list[Visit]:
    """Turns the study's cars, which count in steps from `start`, into times and energies."""
    keys = study.keys
    ready_s = seconds_after(keys.start, keys.ready_by)
    visits = []
    for arrival, departure, need in zip(
        cars.arrival.tolist(), cars.departure.tolist(), cars.need.tolist(), strict=True
    ):
        arrives = start + arrival * keys.step
        if departure == NEVER:
            leaves = inf
            due = arrives + ((ready_s - arrival * keys.step) % 86400 or 86400)
        else:
            leaves = start + departure * keys.step
            due = leaves
        visits.append(Visit(arrives, leaves, need * keys.step / 3.6, due))
    return visits


def _build_homes(
    study: Qbap, visits: Sequence[Visit], prefix: str, broker: Broker, clock: Clock
) -> list[FleetHome]:
    keys = study.keys
    # The voltage at which 16 A on three phases is the study's power.
    charger = Charger("car", voltage_v=keys.charger / 48, efficiency=Formula(1.0), policy="fastest")
    home = Home(UTC, _contract(study), (charger,))
    return [
        FleetHome(f"{prefix}-{n:05}", home, visit, broker, clock) for n, visit in enumerate(visits, start=1)
    ]


@asynccontextmanager
async def _client(broker: Broker) -> AsyncIterator[mqtt.Client]:
    try:
        async with client_for(broker) as client:
            yield client
    except mqtt.MqttError as error:
        raise FailureError(f"the broker at {broker} failed: {describe(error)}") from None


@asynccontextmanager
async def _run_homes(homes: Sequence[FleetHome]) -> AsyncIterator[None]:
    """Runs the homes in the background. They connect in batches, so as not to swamp the broker."""
    async with AsyncExitStack() as stack:
        for first in range(0, len(homes), _JOIN_AT_ONCE):
            some = homes[first : first + _JOIN_AT_ONCE]
            await stack.enter_async_context(
                running(*(job for home in some for job in (home.link.run(home), home.run())))
            )
            await _wait_until(lambda home: home.link.health().is_connected, some)
        await _wait_until(lambda home: home.link.health().is_caught_up, homes)
        yield


async def _wait_until(holds: Callable[[FleetHome], bool], homes: Sequence[FleetHome]) -> None:
    give_up = asyncio.get_running_loop().time() + _JOIN_WITHIN_S
    for home in homes:
        while not holds(home):
            if asyncio.get_running_loop().time() > give_up:
                raise FailureError(f"{home.id} cannot connect: {home.link.health().problem}")
            await asyncio.sleep(0.01)


def _mean_kw(homes: Sequence[FleetHome], edges: Floats) -> Floats:
    """Returns the cars' mean power between each two edges, from their changes of power."""
    changes = sorted(
        [(edges[0] - 1, 0.0), *(change for home in homes for change in home.changes_w), (edges[-1] + 1, 0.0)]
    )
    times, changes_w = np.array(changes).T
    energy = np.append(0.0, np.cumsum(np.cumsum(changes_w)[:-1] * np.diff(times)))
    return np.asarray(np.diff(np.interp(edges, times, energy)) / np.diff(edges) / 1000)


def _totals(homes: Sequence[FleetHome]) -> Outcome:
    return {
        "limits": sum(home.limits for home in homes),
        "breaches": sum(len(home.breaches) for home in homes),
        "limits_exceeded": sum(home.limits_exceeded for home in homes),
        "cars_full": sum(home.is_full for home in homes),
    }
