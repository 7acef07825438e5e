"""Describing the chargers of a shared site for `ev/site`: the cars that are there, and those expected."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from gateway.core.ev.car import as_configured
from gateway.core.ev.control.context import ObservedCharger, SiteConditions
from gateway.core.ev.control.jobs import build_job, car_to_plan_with, trusted_contract
from gateway.core.ev.control.request import empty_claim
from gateway.core.ev.energy import Tally
from gateway.core.ev.planning.job import NO_CONTRACT, ChargeJob
from gateway.core.ev.planning.threshold import needed_s
from gateway.core.ev.session import ChargerState, Session, slower_by_phases, standing_target, usual_target
from gateway.core.ev.site.pressure import Sharing, assess_sharing
from gateway.core.ev.site.supply import SiteBounds, SiteCar
from gateway.core.grid.claim import Claim, Room
from gateway.core.model.readings import ChargerReading
from gateway.core.settings import Charger


def view_site(
    site: SiteConditions,
    chargers: Sequence[ObservedCharger],
    jobs: Sequence[ChargeJob | None],
    stuck: Sequence[Claim],
) -> Sharing:
    """Returns the pressure on each car. `stuck` are the claims of loads that cannot be turned down."""
    room = Room.for_planning(site.capacity)
    for claim in stuck:
        room.take(claim, claim.stuck_w)
    stuck_w = sum(claim.stuck_w for claim in stuck)
    contract = trusted_contract(site)
    reserved_w = stuck_w + (site.home.contract.base_load_w if site.home.contract else 0.0)
    voltage_v = site.home.phase_voltage_v or 1.0
    bounds = SiteBounds(
        room,
        contract,
        site.ledger.timeline,
        reserved_w,
        site.appliances,
        site.appliances,
        voltage_v,
        site.now,
    )

    def describe(charger: Charger, state: ChargerState, job: ChargeJob | None) -> SiteCar | None:
        session = state.session
        if session is None or not _is_racing(session, site.now):
            return None
        car = car_to_plan_with(charger, state, session)
        # A car that has no worst case to plan with still has a deadline.
        job = job or build_job(site, contract or NO_CONTRACT, stuck_w, charger, state, car)
        if job is None:
            return None
        return SiteCar(job, empty_claim(site, charger, car, job.steps), needed_s(job, job.steps.top))

    cars = [describe(one.charger, one.state, job) for one, job in zip(chargers, jobs, strict=True)]
    if not any(cars):
        return assess_sharing(bounds, (), ())
    empty = (one for one in chargers if one.state.session is None and isinstance(one.reading, ChargerReading))
    expected = filter(None, (describe(one.charger, _with_expected_car(site, one), None) for one in empty))
    can_still_come = [car for car in expected if car.needed_s < car.job.target.deadline - site.now]
    return assess_sharing(bounds, list(filter(None, cars)), can_still_come)


def work_if_fewer_phases_s(
    site: SiteConditions, sharing: Sharing, chargers: Sequence[ObservedCharger]
) -> float:
    """Returns the site time to add if each car that waits unmeasured uses as few phases as is likely."""
    states = {one.charger.name: one.state for one in chargers}
    has_imbalance_bound = site.capacity.unbalanced_a[0] < inf
    more_s = 0.0
    for supply in sharing.supplies:
        for car in supply.cars:
            charger = car.job.charger
            factor = slower_by_phases(states[car.name], car.job.session, charger) if charger.may_wait else 1.0
            if factor > 1:
                share = supply.shares[car.name]
                # Under that bound, one such car can take all that there is.
                more_s += car.needed_s * (factor * (1.0 if has_imbalance_bound else share) - share)
    return more_s


def _is_racing(session: Session, now: float) -> bool:
    """Returns whether the car wants energy by a deadline that lies ahead, and would take it."""
    has_deadline = session.target is not None and now < session.target.deadline
    return (
        has_deadline and not session.is_finished and not session.response.stalled and session.missing_wh > 0
    )


def _with_expected_car(site: SiteConditions, empty: ObservedCharger) -> ChargerState:
    """Returns the state as if a car had come now, if one that comes would have a target."""
    state = empty.state
    target = standing_target(state, site.now)
    if target is None and (empty.charger.usual or state.week):
        target = usual_target(empty.charger, site.now, site.home.zone, state.week)
    if target is None:
        return state
    return replace(state, session=Session(site.now, target, Tally(site.now), as_configured(empty.charger)))
