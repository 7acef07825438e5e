"""What will happen on a shared site if no more limits come: the decisions themselves, run ahead of time.

The cars take what they are offered. The household goes on at its mean and the sun does not shine. Heaters ask
for what they ask for now, and an appliance that is running ends after its usual time. No new car comes.
"""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field, replace
from math import inf

from gateway.core.ev.control.chargers import with_owners_policy
from gateway.core.ev.control.context import ObservedCharger, SiteConditions
from gateway.core.ev.control.current_steps import OFF, highest_within
from gateway.core.ev.phase_state import PhaseState
from gateway.core.ev.planning.cheapest import HORIZON_S, workload_wh
from gateway.core.ev.planning.schedule import Run
from gateway.core.ev.session import ChargerState, Session, Target
from gateway.core.ev.site.plan import CarForecast
from gateway.core.ev.site.promises import next_review_at, review_site
from gateway.core.grid.base_load import BaseLoad, Sample
from gateway.core.grid.capacity import compute_capacity
from gateway.core.grid.claim import Claim
from gateway.core.limits.timeline import in_force, next_change
from gateway.core.model.readings import ChargerReading
from gateway.core.settings import Charger
from gateway.core.sharing_out import CommandedCharger, SharedOut, share_out
from gateway.core.step import Step
from gateway.core.switched.appliance import expected_end

# Bounds the work, whatever the limits and the deadlines are.
_MAX_DECISIONS = 3000
# Several decisions that are due within this time are made as one.
_LEAST_STRIDE_S = 20.0
_DONE_WITHIN_WH = 0.01


@dataclass(slots=True)
class _Car:
    """A charger in the course of the forecast, which may be empty."""

    charger: Charger
    state: ChargerState
    runs: list[Run] = field(default_factory=list)

    @property
    def is_awaited(self) -> bool:
        session = self.state.session
        return session is not None and session.target is not None and session.ready_at is None


def forecast_site(last: Step, reviewed_at: float) -> Generator[None, None, dict[str, CarForecast]]:
    """Returns the forecast of each car that has a target and takes power. It yields after each decision."""
    cars = _list_cars(last)
    awaited = [car for car in cars if car.is_awaited]
    other_claims, ends = _list_other_claims(last, {car.charger.name for car in cars})
    contended_since = last.state.contended_since
    now = last.now
    for _ in range(_MAX_DECISIONS):
        if now >= last.now + HORIZON_S or not any(car.is_awaited for car in awaited):
            break
        cars = [car for car in cars if car.state.session is None or car.state.session.ready_at is None]
        claims = {name: claim for name, claim in other_claims.items() if now < ends.get(name, inf)}
        shared = share_out(_site_at(last, now), [_observe(car, now) for car in cars], claims, contended_since)
        contended_since = shared.contended_since
        for car in cars:
            car.state = shared.chargers[car.charger.name].state
        for name, claim in claims.items():
            if shared.granted[name] != claim.present:
                other_claims[name] = replace(claim, present=shared.granted[name], switched_at=now)
        review_at = next_review_at(shared.sharing, reviewed_at) if shared.sharing else inf
        if now >= review_at:
            yield from _review(cars, shared)
            reviewed_at = now
            continue
        due_times = [*ends.values(), next_change(last.ledger.timeline, now)]
        # While no car has room even alone, only a limit or an appliance that ends can change anything.
        if any(_has_room(shared.chargers[car.charger.name]) for car in cars if car.is_awaited):
            due_times += [*shared.due_times, review_at]
        until = min((at for at in due_times if at > now), default=inf)
        until = min(max(until, now + _LEAST_STRIDE_S), last.now + HORIZON_S)
        for car in cars:
            _charge(car, shared.chargers[car.charger.name], shared.granted[car.charger.name], now, until)
        now = until
        yield
    return {car.charger.name: _sum_up(car, last) for car in awaited}


def _list_cars(last: Step) -> list[_Car]:
    """Returns the chargers that are empty, and those whose car will take power."""
    jobs = (
        {car.name: car.job for supply in last.sharing.supplies for car in supply.cars} if last.sharing else {}
    )
    cars = []
    for configured in last.site.home.chargers:
        name = configured.name
        state = last.state.chargers[name]
        session = state.session
        if last.chargers[name].state in ("offline", "fault") or (
            session and (session.is_finished or session.response.stalled)
        ):
            continue
        charger = replace(with_owners_policy(configured, state), phase_switch=None, taper=None)
        if session:
            session = replace(session, car=state.phase_state.car_on_all_phases or session.car)
            if job := last.problems[name] or jobs.get(name):
                # The time that a taper adds counts as energy, so that the car can be taken to have none.
                target = Target(session.tally.battery_wh + workload_wh(job), job.target.deadline)
                session = replace(session, target=target)
        cars.append(_Car(charger, replace(state, session=session, phase_state=PhaseState())))
    return cars


def _list_other_claims(last: Step, cars: set[str]) -> tuple[dict[str, Claim], Mapping[str, float]]:
    """Returns the claims of the other loads, and when those of the appliances end."""
    home = last.site.home
    claims = {}
    for name, claim in last.claims.items():
        if name in last.state.heaters:
            claims[name] = replace(claim, keep=OFF)
        elif name not in cars and claim.stuck_w:
            claims[name] = Claim(
                stuck_w=claim.stuck_w, amps_per_watt=claim.amps_per_watt, is_unbalanced=claim.is_unbalanced
            )
    ends = {}
    for appliance in home.appliances:
        state = last.state.appliances[appliance.name]
        if state.phase == "running":
            claims[appliance.name] = last.claims[appliance.name]
        ends[appliance.name] = expected_end(appliance, state)
    return claims, ends


def _site_at(last: Step, now: float) -> SiteConditions:
    site = last.site
    measured = last.state.base_load
    base_load = BaseLoad()
    if measured.estimates:
        base_load = BaseLoad(estimates=(Sample(now, measured.mean),), mean=measured.mean)
    limit = in_force(site.ledger.timeline, now)
    capacity = compute_capacity(site.home, limit, base_load, last.capacity.meter_problem, now)
    return replace(site, now=now, capacity=capacity, surplus_w=None if site.surplus_w is None else 0.0)


def _observe(car: _Car, now: float) -> ObservedCharger:
    """The car shows no draw, so that no rise has to wait for it to follow a cut."""
    session = car.state.session
    reading = ChargerReading(now, "connected" if session else "no_car", 0.0, 0.0)
    return ObservedCharger(car.charger, car.state, reading)


def _has_room(commanded: CommandedCharger) -> bool:
    return highest_within(commanded.planned.steps.claims_w, commanded.allowed_w) != OFF


def _review(cars: list[_Car], shared: SharedOut) -> Generator[None, None, None]:
    assert shared.sharing is not None
    promises = yield from review_site(shared.sharing)
    for car in cars:
        if (session := car.state.session) and car.charger.name in promises:
            car.state = replace(car.state, session=replace(session, promise=promises[car.charger.name]))


def _charge(car: _Car, commanded: CommandedCharger, step: int, now: float, until: float) -> None:
    """Lets the car take what it has been granted, until then or until it is ready."""
    session = car.state.session
    if session is None or step == OFF:
        return
    steps = commanded.planned.steps
    gain_w = steps.gains_w[step]
    end = min(until, now + session.missing_wh * 3600 / gain_w)
    run = Run(now, end, steps.currents_a[step], gain_w)
    if car.runs and (car.runs[-1].end, car.runs[-1].current_a) == (now, run.current_a):
        run = replace(run, start=car.runs.pop().start)
    car.runs.append(run)

    added_wh = gain_w * (end - now) / 3600
    tally = replace(session.tally, at=until, battery_wh=session.tally.battery_wh + added_wh)
    ready_at = end if session.missing_wh - added_wh <= _DONE_WITHIN_WH else None
    session = _as_measured(replace(session, tally=tally, ready_at=ready_at), steps.draws_w[-1])
    car.state = replace(car.state, session=session)


def _as_measured(session: Session, full_w: float) -> Session:
    """Returns the session of a car that has run, and has shown itself to be as configured."""
    return session if session.peak_w else replace(session, peak_w=full_w, full_w=full_w)


def _sum_up(car: _Car, last: Step) -> CarForecast:
    session = last.state.chargers[car.charger.name].session
    assert session is not None
    target = session.target
    assert target is not None
    return CarForecast(
        session.plugged_in, target.energy_wh, target.deadline, tuple(car.runs), not car.is_awaited
    )
