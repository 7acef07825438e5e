"""The order in which the chargers are served: the cars that the deadlines press, and then the others."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from math import inf
from typing import NamedTuple

from gateway.core.ev.control.current_steps import OFF
from gateway.core.ev.control.planned import PlannedCharger
from gateway.core.ev.site.tiers import FREE, Rank, Tier
from gateway.core.grid.claim import Claim


class _Place(NamedTuple):
    """Lower is served first, and the first field decides first."""

    for_guarantees: Tier
    for_hopes: Tier
    # The negative of its priority. That has been allowed for in choosing who has a guarantee or hope.
    by_priority: float
    for_everybody: Tier


def put_in_order(planned: Sequence[PlannedCharger]) -> list[PlannedCharger]:
    """Returns the pressed cars, each with the number of its tier, and then the others as they stood."""
    if all(one.pressure is None or one.pressure.for_guarantees == FREE for one in planned):
        planned = [_let_finish(one) for one in planned]
    places = [(_find_place(one), one) for one in planned]
    pressed = [(place, one) for place, one in places if place]
    pressed.sort(key=lambda entry: (entry[0], _order_in_tier(*entry)))
    in_order: list[PlannedCharger] = []
    number = 0
    for place, entries in groupby(pressed, key=lambda entry: entry[0]):
        tiers = (place.for_guarantees, place.for_hopes, place.for_everybody)
        is_alone = any(tier.is_its_own for tier in tiers)
        for _, one in entries:
            in_order.append(_with_claim(one, replace(one.request.claim, need=one.steps.top, tier=number)))
            number += 1 if is_alone else 0
        # Cars that only go on have time to spare, so they may yield a little to one of the next tier.
        if tiers != (FREE, FREE, Tier(Rank.GOING_ON)):
            number += 1
    return in_order + [one for place, one in places if place is None]


def _find_place(one: PlannedCharger) -> _Place | None:
    pressure = one.pressure
    if pressure is None or not pressure.is_pressed or one.request.command.state != "charging":
        return None
    is_chosen = min(pressure.for_guarantees, pressure.for_hopes) < FREE
    by_priority = 0.0 if is_chosen else -one.charger.priority
    if not is_chosen and pressure.for_everybody.rank == Rank.GOING_ON:
        by_priority = -inf
    return _Place(pressure.for_guarantees, pressure.for_hopes, by_priority, pressure.for_everybody)


def _order_in_tier(place: _Place, one: PlannedCharger) -> float:
    """Those that have most keep it. But cars that the worst case leaves short anyway go by deadline."""
    if (place.for_guarantees, place.for_hopes, place.for_everybody.rank) == (FREE, FREE, Rank.NO_LAXITY):
        return 0.0
    claim = one.request.claim
    useful_steps = claim.of_use(one.steps.top) + 1
    # No step is of use to a charger that draws although it is paused.
    return -(claim.of_use(claim.present) + 1) / useful_steps if useful_steps else 0.0


def _let_finish(one: PlannedCharger) -> PlannedCharger:
    """Keeps a car among others running if its lowest current would fill it within its minimum run."""
    claim = one.request.claim
    session = one.state.session
    if (
        one.pressure is None
        or session is None
        or claim.present == OFF
        or one.request.command.state != "charging"
    ):
        return one
    is_almost_done = session.missing_wh * 3600 / one.steps.gains_w[0] <= one.charger.min_run_s
    return _with_claim(one, replace(claim, keep=0)) if is_almost_done else one


def _with_claim(one: PlannedCharger, claim: Claim) -> PlannedCharger:
    return replace(one, request=replace(one.request, claim=claim))
