"""What a site's plan was made from, and whether that still holds."""

from collections.abc import Mapping
from typing import NamedTuple

from gateway.core.ev.planning.cheapest import HORIZON_S, workload_wh
from gateway.core.ev.session import Target
from gateway.core.ev.site.plan import CarForecast, SitePlan
from gateway.core.limits.timeline import Timeline, overlapping
from gateway.core.model.prices import Prices
from gateway.core.settings import Home, Policy
from gateway.core.step import Step

PLAN_LASTS_S = 86400.0
# When a car is this much charging ahead of the plan or behind it, the plan is made anew. New schedules can
# move a car's expected time by hours, so that takes more than a new forecast does.
_STRAY_FOR_PLAN_S = 900.0


class SiteBasis(NamedTuple):
    """What a plan was made from, for the whole site. If any of it changes, the plan is made anew."""

    home: Home
    prices: Prices
    has_price_now: bool
    limits: Timeline
    heaters_w: list[float]
    running_appliances: list[str]
    clock_in_doubt: bool


class CarBasis(NamedTuple):
    """The same for one charger."""

    # These are None if it has no car.
    plugged_in: float | None
    target: Target | None
    run_now: bool
    policy: Policy | None
    # Its highest step, and roughly what that gives, since a car's measured power wavers.
    speed: tuple[int, int] | None
    can_charge: bool
    awaits_promise: bool


def is_outdated(plan: SitePlan, last: Step) -> bool:
    """Returns whether something has happened that the plan did not foresee, as it did a car that is done."""
    is_current = plan.made_at <= last.now < plan.made_at + PLAN_LASTS_S
    if not is_current or plan.site_basis != site_basis(last, plan.made_at):
        return True
    for name, charger in last.state.chargers.items():
        session = charger.latest_session
        is_ready = session is not None and session.ready_at is not None
        if not is_ready and plan.car_bases.get(name) != car_basis(last, name):
            return True
    return has_strayed(last, plan.first_forecast, _STRAY_FOR_PLAN_S)


def site_basis(last: Step, since: float) -> SiteBasis:
    site = last.site
    timeline = site.ledger.timeline
    return SiteBasis(
        home=site.home,
        prices=site.prices,
        has_price_now=site.prices.at(last.now) is not None,
        limits=timeline[overlapping(timeline, since, since + HORIZON_S)],
        heaters_w=[heater.cost_w(heater.want) for heater in site.heaters],
        running_appliances=[name for name, one in last.state.appliances.items() if one.phase == "running"],
        clock_in_doubt=site.clock_in_doubt,
    )


def car_basis(last: Step, name: str) -> CarBasis:
    charger = last.state.chargers[name]
    session = charger.session
    is_working = last.chargers[name].state not in ("offline", "fault")
    if session is None:
        return CarBasis(None, None, False, None, None, is_working, False)
    job = last.problems[name]
    is_judged = session.promise is not None and session.promise.standing != "new_target"
    return CarBasis(
        plugged_in=session.plugged_in,
        target=session.target,
        run_now=session.run_now,
        policy=charger.policy,
        speed=(job.steps.top, round(job.steps.gains_w[-1] / 500)) if job else None,
        can_charge=is_working and not session.response.stalled,
        awaits_promise=bool(last.sharing and name in last.sharing.pressures) and not is_judged,
    )


def has_strayed(last: Step, forecasts: Mapping[str, CarForecast] | None, by_s: float) -> bool:
    """Returns whether a car is off its forecast by more than it charges flat out in that time."""
    if forecasts is None or last.sharing is None:
        return False
    for supply in last.sharing.supplies:
        for car in supply.cars:
            forecast = forecasts.get(car.name)
            if forecast and forecast.is_complete:
                foreseen_wh = sum(run.wh_after(last.now) for run in forecast.runs)
                if abs(foreseen_wh - workload_wh(car.job)) > car.job.steps.gains_w[-1] * by_s / 3600:
                    return True
    return False
