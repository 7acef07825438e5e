"""Describing a charge for the planner: what it may count on, under the contract, the fuse and the feed."""

from dataclasses import replace
from math import inf

from gateway.core.ev.car import Car
from gateway.core.ev.control.context import SiteConditions
from gateway.core.ev.control.current_steps import build_steps
from gateway.core.ev.planning.job import NO_CONTRACT, ChargeJob
from gateway.core.ev.planning.threshold import needed_s, spare_s
from gateway.core.ev.planning.worst_case import CompetingLoad
from gateway.core.ev.session import ChargerState, Session, fewest_likely_phases, slowest_likely_car
from gateway.core.grid.draw import possible_lines
from gateway.core.limits.contract import Contract
from gateway.core.limits.ledger import is_broken
from gateway.core.settings import Charger


def trusted_contract(site: SiteConditions) -> Contract | None:
    """Returns what bounds the limits to come, or None if nothing does."""
    contract = site.home.contract
    if contract is None:
        return NO_CONTRACT if site.home.has_worst_case else None
    return None if is_broken(site.ledger, contract, site.now) else contract


def contract_to_plan_with(site: SiteConditions, charger: Charger) -> Contract | None:
    """Returns the trusted contract. Without any, a policy that waits plans as if no more limits came."""
    if site.home.contract is None and charger.may_wait:
        return NO_CONTRACT
    return trusted_contract(site)


def car_to_plan_with(charger: Charger, state: ChargerState, session: Session) -> Car:
    """Returns the car on all its phases. Under a policy that waits, it is the slowest that is likely."""
    if charger.may_wait:
        return slowest_likely_car(state, session)
    return state.phase_state.car_on_all_phases or session.car


def build_job(
    site: SiteConditions,
    contract: Contract | None,
    stuck_w: float,
    charger: Charger,
    state: ChargerState,
    car: Car,
) -> ChargeJob | None:
    """Returns what the planner needs to know about that car alone, or None if no plan can be made."""
    session = state.session
    if site.clock_in_doubt or contract is None or session is None or session.target is None:
        return None

    by_phase = zip(site.capacity.planned_a, possible_lines(charger, car.phases), strict=True)
    fuse_a = min(amps for amps, is_possible in by_phase if is_possible)
    unbalanced_a = min(fuse_a, site.capacity.unbalanced_a[0])
    if car.planned_phases < 3:
        fuse_a = unbalanced_a
    if charger.may_wait and car.ceiling_w:
        fewest_phases = fewest_likely_phases(state, session, charger)
        if fewest_phases < car.phases:
            # If it is slow for want of phases, the fuse slows it further.
            car = replace(car, ceiling_w=min(car.ceiling_w, fewest_phases * charger.voltage_v * unbalanced_a))

    power_w = site.capacity.planned_w - stuck_w
    capacity_w = power_w
    competing = site.appliances
    is_fuse_tight = fuse_a - competing.peak_w / charger.voltage_v < charger.max_current_a
    # On a shared site, `site/supply.py` allows for what other loads take on each phase.
    if is_fuse_tight and (charger.may_wait or competing.peak_w > 0) and not site.home.is_shared:
        # Under a tight fuse, an amp that another load takes on one phase costs the car one on each phase.
        capacity_w = min(capacity_w, fuse_a * car.phases * car.peak_volts)
        competing = CompetingLoad(competing.peak_w * car.phases, competing.energy_wh * car.phases)

    # A plan counts only on the steps that the fuse and the contract usually leave.
    steps = build_steps(charger, car, capacity_w, most_a=fuse_a)
    if not steps.currents_a:
        return None
    return ChargeJob(
        contract=contract,
        timeline=site.ledger.timeline,
        charger=charger,
        session=session,
        target=session.target,
        steps=steps,
        now=site.now,
        above_fuse_w=power_w - capacity_w if capacity_w < power_w else 0.0,
        competing=competing,
        heaters_w=tuple(heater.cost_w(heater.want) - heater.stuck_w for heater in site.heaters),
    )


def spare_on_fewer_phases_s(
    site: SiteConditions, stuck_w: float, charger: Charger, state: ChargerState
) -> float:
    """Returns the least spare time if the car turns out to use fewer phases than it is planned with.

    A number of phases is left out if not even charging flat out would be on time with it.
    """
    session = state.session
    if session is None or not charger.may_wait or session.ready_at is not None:
        return inf
    car = slowest_likely_car(state, session)
    least_s = inf
    for phases in range(fewest_likely_phases(state, session, charger), car.phases):
        contract = contract_to_plan_with(site, charger)
        job = build_job(site, contract, stuck_w, charger, state, replace(car, phases=phases))
        if job and needed_s(job, job.steps.top) <= job.target.deadline - job.now:
            least_s = min(least_s, spare_s(job))
    return least_s
