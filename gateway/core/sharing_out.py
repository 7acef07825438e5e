"""The part of a decision that a forecast repeats: the cars' claims, the allocation, and their commands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from gateway.core.ev.control.chargers import plan_chargers
from gateway.core.ev.control.command import command_charger
from gateway.core.ev.control.context import ObservedCharger, SiteConditions
from gateway.core.ev.control.current_steps import OFF
from gateway.core.ev.control.planned import PlannedCharger
from gateway.core.ev.session import ChargerState
from gateway.core.grid.allocation import Turns, allocate, find_tightest_bound
from gateway.core.grid.claim import Claim
from gateway.core.model.readings import ChargerCommand

if TYPE_CHECKING:
    from gateway.core.ev.site.pressure import Sharing


@dataclass(frozen=True, slots=True)
class CommandedCharger:
    planned: PlannedCharger
    state: ChargerState
    command: ChargerCommand
    # What it could have if no other load wanted power.
    allowed_w: float


@dataclass(frozen=True, slots=True)
class SharedOut:
    # Of every load, by name.
    claims: Mapping[str, Claim]
    granted: Mapping[str, int]
    chargers: Mapping[str, CommandedCharger]
    # None in a house with one charger.
    sharing: "Sharing | None"
    # Since when some load has had nothing while another had power.
    contended_since: float | None
    due_times: Sequence[float]


def share_out(
    site: SiteConditions,
    chargers: Sequence[ObservedCharger],
    other_claims: Mapping[str, Claim],
    contended_since: float | None,
) -> SharedOut:
    """Returns what every load is granted, and each charger's command and new state."""
    now = site.now
    planned_chargers, sharing = plan_chargers(site, chargers)
    claims = {**other_claims, **{planned.name: planned.request.claim for planned in planned_chargers}}

    grants = allocate(site.capacity, list(claims.values()), Turns(now, contended_since))
    granted = dict(zip(claims, grants, strict=True))

    due_times = [sharing.look_again] if sharing else []
    is_short = any(granted[name] < claim.floor for name, claim in claims.items())
    if is_short or (contended_since is not None and any(map(_rests_after_its_turn, planned_chargers))):
        contended_since = now if contended_since is None else contended_since
        turns = Turns(now, contended_since)
        due_times += [turns.ends_at(claim) for name, claim in claims.items() if granted[name] != OFF]
    else:
        contended_since = None
    commanded = {}
    for planned in planned_chargers:
        bound = find_tightest_bound(site.capacity, planned.request.claim)
        session, command, due = command_charger(planned, granted[planned.name], bound, now)
        state = planned.state if session is planned.state.session else replace(planned.state, session=session)
        commanded[planned.name] = CommandedCharger(planned, state, command, bound.power_w)
        due_times.append(due)
        if sharing and session and session.pacing.current_a > 0 and session.pacing.switched_at is not None:
            # Another car may be waiting for the end of its minimum run.
            due_times.append(session.pacing.switched_at + planned.charger.min_run_s)
    # In the order of the config, whatever the order of serving was.
    in_order = {one.charger.name: commanded[one.charger.name] for one in chargers}
    return SharedOut(claims, granted, in_order, sharing, contended_since, due_times)


def _rests_after_its_turn(planned: PlannedCharger) -> bool:
    """Returns whether the car asks for nothing only because of its minimum pause."""
    request = planned.request
    return (
        request.command.waiting
        and request.claim.floor == OFF
        and bool(request.pacing and request.pacing.interrupted)
    )
