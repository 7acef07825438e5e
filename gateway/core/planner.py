"""The plan of a site with several chargers. It is made beside the decisions, so that no cut waits for it.

`planning_task` says what is due after a decision, which is mostly nothing. A task is a generator: it yields
after each small slice of work, and returns a function that puts its result into the state. By then the state
may have moved on, so each car's part is used only if its session and its target are still the same.

Until a plan has come, the decisions follow the last one. The guarantees do not depend on it being fresh.
"""

from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from functools import partial
from math import inf

from gateway.core.ev.planning.job import ChargeJob
from gateway.core.ev.planning.schedule import Schedule
from gateway.core.ev.promise import Promise
from gateway.core.ev.session import Session
from gateway.core.ev.site.plan import CarForecast, SitePlan
from gateway.core.ev.site.pressure import Sharing
from gateway.core.ev.site.promises import next_review_at, review_site
from gateway.core.ev.site.schedules import schedule_cars
from gateway.core.plan_basis import PLAN_LASTS_S, car_basis, has_strayed, is_outdated, site_basis
from gateway.core.settings import Home
from gateway.core.site_forecast import forecast_site
from gateway.core.state import HomeState
from gateway.core.step import Inputs, Step, step

Update = Callable[[HomeState], HomeState]
Task = Generator[None, None, Update]

# When a car is this much charging ahead of the forecast or behind it, the forecast is made anew.
_STRAY_FOR_FORECAST_S = 180.0
_MAX_TASKS_AT_ONCE = 5


def planning_task(last: Step) -> Task | None:
    """Returns the planning that is due after that decision, or None if the plan stands."""
    sharing = last.sharing
    plan = last.state.plan
    if sharing is None:
        return None
    if plan is None or is_outdated(plan, last):
        return _make_plan(last, sharing)
    if sharing.has_broken_promise or last.now >= next_review_at(sharing, plan.reviewed_at):
        return _review(last, sharing)
    return None


def forecast_task(last: Step) -> Task | None:
    """Returns the task of working out what will happen under the plan, or None if that is known."""
    plan = last.state.plan
    if last.sharing is None or plan is None:
        return None
    is_due = plan.first_forecast is None or has_strayed(last, plan.forecast, _STRAY_FOR_FORECAST_S)
    return _forecast(last, plan) if is_due else None


def _next_task_at(last: Step) -> float:
    """Returns when a task is due if nothing changes before."""
    plan = last.state.plan
    if last.sharing is None or plan is None:
        return inf
    return min(next_review_at(last.sharing, plan.reviewed_at), plan.made_at + PLAN_LASTS_S)


def step_and_plan(
    home: Home, state: HomeState, inputs: Inputs, now: float, with_forecast: bool = True
) -> Step:
    """Returns the decision once all the planning that is due has been done, for a caller that can wait."""
    last = step(home, state, inputs, now)
    for _ in range(_MAX_TASKS_AT_ONCE):
        task = planning_task(last) or (forecast_task(last) if with_forecast else None)
        if task is None:
            break
        # As in the daemon, the first decision has been made before the plan comes.
        last = step(home, _finish(task)(last.state), inputs, now)
    task_at = _next_task_at(last)
    return replace(last, look_again=task_at) if task_at < last.look_again else last


def _finish(task: Task) -> Update:
    while True:
        try:
            next(task)
        except StopIteration as done:
            update: Update = done.value
            return update


def _make_plan(last: Step, sharing: Sharing) -> Task:
    promises = yield from review_site(sharing)
    waiting = [name for name, job in last.problems.items() if job and _follows_schedule(job, last)]
    schedules = yield from schedule_cars(sharing, last.claims, waiting, last.site.prices)
    judged = replace(last, state=_with_cars(last.state, last, promises, schedules))
    bases = {name: car_basis(judged, name) for name in last.state.chargers}
    plan = SitePlan(last.now, site_basis(last, last.now), bases, reviewed_at=last.now)

    def update(state: HomeState) -> HomeState:
        shown = state.plan.forecast if state.plan else None
        return replace(_with_cars(state, last, promises, schedules), plan=replace(plan, forecast=shown))

    return update


def _review(last: Step, sharing: Sharing) -> Task:
    promises = yield from review_site(sharing)

    def update(state: HomeState) -> HomeState:
        plan = state.plan and replace(state.plan, reviewed_at=last.now)
        return replace(_with_cars(state, last, promises, None), plan=plan)

    return update


def _forecast(last: Step, plan: SitePlan) -> Task:
    forecast = yield from forecast_site(last, plan.reviewed_at)
    return partial(_with_forecast, plan.made_at, forecast)


def _with_forecast(made_at: float, forecast: Mapping[str, CarForecast], state: HomeState) -> HomeState:
    if state.plan is None or state.plan.made_at != made_at:
        return state
    first = forecast if state.plan.first_forecast is None else state.plan.first_forecast
    return replace(state, plan=replace(state.plan, forecast=forecast, first_forecast=first))


def _follows_schedule(job: ChargeJob, last: Step) -> bool:
    """Returns whether the car's policy waits for the hours that a schedule names."""
    can_wait = job.charger.policy == "cheapest" or (job.charger.may_wait and last.site.surplus_w is not None)
    is_free = not job.session.run_now and job.session.ticket is None
    return can_wait and is_free and last.site.prices.at(last.now) is not None


def _with_cars(
    state: HomeState, planned: Step, promises: Mapping[str, Promise], schedules: Mapping[str, Schedule] | None
) -> HomeState:
    """Returns the state with those promises, and with those schedules unless they are None."""
    chargers = dict(state.chargers)
    for name, charger in state.chargers.items():
        session = charger.session
        then = planned.state.chargers[name].session if name in planned.state.chargers else None
        if session and then and (session.plugged_in, session.target) == (then.plugged_in, then.target):
            schedule = session.schedule if schedules is None else schedules.get(name)
            promise = promises.get(name) or _set_aside(session)
            chargers[name] = replace(charger, session=replace(session, promise=promise, schedule=schedule))
    return replace(state, chargers=chargers)


def _set_aside(session: Session) -> Promise | None:
    """Returns the promise of a car that is out of the race. If it comes back, it displaces nobody."""
    if session.promise is None or session.promise.guaranteed_by is None:
        return session.promise
    return replace(session.promise, standing="behind", change="less_room", changed_at_load="")
