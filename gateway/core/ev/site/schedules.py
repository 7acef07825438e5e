"""Sharing the cheap hours. Each car that waits gets its cheapest schedule in what the others have left.

The cars that do not wait are booked first, from now on. Then come the others by priority, and within that the
one that must start soonest: it has the least choice, and shorter charges can fill the gaps that it leaves.
A schedule only says what a car would like. The guarantee is kept by `pressure.py`, whatever is planned here.
"""

from collections.abc import Generator, Iterable, Mapping
from dataclasses import replace
from itertools import groupby
from math import inf
from operator import itemgetter

from gateway.core.ev.control.current_steps import OFF
from gateway.core.ev.control.pacing import pauses_left
from gateway.core.ev.planning.cheapest import HORIZON_S, plan_cheapest_runs, workload_wh
from gateway.core.ev.planning.job import ChargeJob, FreePower
from gateway.core.ev.planning.schedule import Run, Schedule, trim_runs
from gateway.core.ev.planning.slot_filling import PlanOptions
from gateway.core.ev.planning.threshold import slack_s
from gateway.core.ev.site.pressure import Sharing
from gateway.core.ev.site.supply import SiteBounds, SiteCar, Supply
from gateway.core.grid.claim import Claim
from gateway.core.limits.timeline import in_force, overlapping
from gateway.core.model.prices import Prices


def schedule_cars(
    sharing: Sharing, claims: Mapping[str, Claim], waiting: Iterable[str], prices: Prices
) -> Generator[None, None, dict[str, Schedule]]:
    """Returns a schedule for each of the cars that are `waiting`. It yields after each car."""
    waiting = set(waiting)
    cars = [(car, supply) for supply in sharing.supplies for car in supply.cars]
    if not any(car.name in waiting for car, _ in cars):
        return {}

    def place_in_line(entry: tuple[SiteCar, Supply]) -> tuple[bool, int, float]:
        car = entry[0]
        return car.name in waiting, -car.job.charger.priority, car.job.finish_by - car.needed_s

    bookings = _Bookings(cars[0][1].bounds)
    schedules = {}
    for car, supply in sorted(cars, key=place_in_line):
        job = replace(car.job, free_power=bookings.left_for(car))
        if car.name in waiting:
            runs = _plan_waiting_car(job, _extra_margin_s(car, supply, sharing.reserve_s), prices)
            schedules[car.name] = Schedule(tuple(runs), made_at=job.now, review_at=inf, limits=0, basis=0)
        else:
            runs = _plan_from_now(job, claims[car.name].want)
        bookings.add(car, runs)
        yield
    return schedules


def _extra_margin_s(car: SiteCar, supply: Supply, reserve_s: float) -> float:
    """Returns how much sooner than on its own the car must be done, so that the site need not press it."""
    job = car.job
    own_sure_s = slack_s(job, job.finish_by, job.steps.top) + car.needed_s
    return reserve_s + max(0.0, own_sure_s - supply.sure_s(job.finish_by))


def _plan_waiting_car(job: ChargeJob, extra_margin_s: float, prices: Prices) -> list[Run]:
    pacing = job.session.pacing
    is_running = pacing.current_a > 0
    expects_solar = job.charger.policy == "solar"
    if expects_solar:
        # Running on the sun is no reason to go on from the grid.
        runs = job.session.schedule.runs if job.session.schedule else ()
        is_running = is_running and any(run.start <= job.now < run.end for run in runs)
    early = replace(job, charger=replace(job.charger, margin_s=job.charger.margin_s + extra_margin_s))
    runs_planned = plan_cheapest_runs(
        early, prices, PlanOptions(is_running, pauses_left(pacing), expects_solar)
    )
    # With no time left to choose from, it takes what it can get.
    return runs_planned or _plan_from_now(job, job.steps.top)


def _plan_from_now(job: ChargeJob, wanted: int) -> list[Run]:
    """Returns the runs of a car that takes what is free, up to that step, until it is full."""
    runs = []
    ends = [*(free.start for free in job.free_power[1:]), job.now + HORIZON_S]
    for free, end in zip(job.free_power, ends, strict=True):
        if (step := min(wanted, job.likely_step(free.start))) != OFF and free.start < end:
            runs.append(Run(free.start, end, job.steps.currents_a[step], job.steps.gains_w[step]))
    return trim_runs(runs, workload_wh(job), job.now)


class _Bookings:
    """What the cars that have been planned so far take, and what the announced limits do."""

    def __init__(self, bounds: SiteBounds) -> None:
        self._bounds = bounds
        # (time, who, how much more it takes from then on)
        self._changes: list[tuple[float, Claim, float]] = [(bounds.now, Claim(), 0.0)]
        for limit in bounds.timeline[overlapping(bounds.timeline, bounds.now, bounds.now + HORIZON_S)]:
            self._changes += [(max(bounds.now, limit.start), Claim(), 0.0), (limit.end, Claim(), 0.0)]

    def add(self, car: SiteCar, runs: Iterable[Run]) -> None:
        steps = car.job.steps
        for run in runs:
            power_w = steps.claims_w[min(steps.useful, steps.step_at(run.current_a))]
            self._changes += [(run.start, car.claim, power_w), (run.end, car.claim, -power_w)]

    def left_for(self, car: SiteCar) -> tuple[FreePower, ...]:
        """Returns the power that the car could have, from now on, at each time when that changes."""
        bounds = self._bounds
        room = replace(bounds.room)
        taken_w = 0.0
        left: list[FreePower] = []
        self._changes.sort(key=itemgetter(0))
        for at, changes in groupby(self._changes, key=itemgetter(0)):
            for _, claim, power_w in changes:
                room.take(claim, power_w)
                taken_w += power_w
            free_w = room.free_w(car.claim)
            if limit := in_force(bounds.timeline, at):
                free_w = min(free_w, limit.limit_w - bounds.reserved_w - taken_w)
            # More than the car and all heaters take makes no difference.
            free_w = round(min(free_w, car.job.steps.claims_w[-1] + sum(car.job.heaters_w)), 3)
            if not left or free_w != left[-1].power_w:
                left.append(FreePower(at, free_w))
        return tuple(left)
