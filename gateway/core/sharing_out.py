"""The part of a decision that a forecast repeats: the cars' claims, the allocation, and their commands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from gateway.core.ev.control.chargers import PlannedCharger, plan_chargers
from gateway.core.ev.control.command import command_charger
from gateway.core.ev.control.context import ObservedCharger, SiteConditions
from gateway.core.ev.session import ChargerState
from gateway.core.ev.site.pressure import Sharing
from gateway.core.grid.allocation import allocate, find_tightest_bound
from gateway.core.grid.claim import Claim
from gateway.core.model.readings import ChargerCommand

# Where the capacity is too small for every load's least power, the loads take turns of this length.
_TURN_S = 1800.0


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
    sharing: Sharing | None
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

    since = now if contended_since is None else contended_since
    turn = int((now - since) // _TURN_S)
    granted = dict(zip(claims, allocate(site.capacity, list(claims.values()), turn), strict=True))
    is_contended = any(granted[name] < claim.floor for name, claim in claims.items())

    due_times = [sharing.look_again] if sharing else []
    if is_contended and len(claims) > 1:
        due_times.append(since + (turn + 1) * _TURN_S)
    commanded = {}
    for planned in planned_chargers:
        bound = find_tightest_bound(site.capacity, planned.request.claim)
        session, command, due = command_charger(planned, granted[planned.name], bound, now)
        state = planned.state if session is planned.state.session else replace(planned.state, session=session)
        commanded[planned.name] = CommandedCharger(planned, state, command, bound.power_w)
        due_times.append(due)
    # In the order of the config, whatever the order of serving was.
    in_order = {one.charger.name: commanded[one.charger.name] for one in chargers}
    return SharedOut(claims, granted, in_order, sharing, since if is_contended else None, due_times)
