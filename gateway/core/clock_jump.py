"""When the clock is set, all that the core remembers moves with it, so that no duration changes."""

from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

from gateway.core.ev.energy import out_of_sight
from gateway.core.ev.session import Charge, ChargerState, usual_target
from gateway.core.grid.base_load import House
from gateway.core.programs.pdr import PdrState
from gateway.core.settings import Charger, Home
from gateway.core.state import HomeState

# A field holds a moment if its name ends in one of these. Deadlines and limits are times of day, and stay.
_MOMENTS = ("at", "since", "until", "from", "start", "end")
_LONG_AGO_S = 86400.0
_UNSEEN_S = 180.0

Value = TypeVar("Value")


@dataclass(frozen=True, slots=True)
class Jump:
    by_s: float
    # If the jump makes up for a power cut: when the host came back, by the clock before the jump.
    booted_at: float | None = None


def moved(value: Value, by_s: float) -> Value:
    """A reading, or a part of the state."""
    result: Value = _moved(value, by_s)
    return result


def after_jump(home: Home, state: HomeState, jump: Jump) -> HomeState:
    after = moved(state, jump.by_s)
    chargers = dict(after.chargers)
    for charger in home.chargers:
        own = chargers.get(charger.name)
        if own and own.charge and (before := state.chargers[charger.name].charge):
            chargers[charger.name] = replace(own, charge=_replanned(home, charger, own, before, jump))
    return replace(after, chargers=chargers)


def after_power_cut(state: HomeState) -> HomeState:
    """Nobody knows for how long: a washer may have been started, and a charger may have gone on."""
    appliances = {
        name: replace(own, seen_at=own.seen_at and own.seen_at - _LONG_AGO_S)
        for name, own in state.appliances.items()
    }
    chargers = dict(state.chargers)
    for name, own in state.chargers.items():
        if charge := own.charge:
            tally = charge.tally
            tally = replace(tally, at=tally.at - _UNSEEN_S, counter_at=tally.counter_at - _LONG_AGO_S)
            chargers[name] = replace(own, charge=replace(charge, tally=tally))
    return replace(state, appliances=appliances, chargers=chargers)


def _replanned(home: Home, charger: Charger, own: ChargerState, before: Charge, jump: Jump) -> Charge:
    """A usual target was worked out from the time of the plug-in, which was as wrong as the clock."""
    charge = replace(moved(before, jump.by_s), schedule=None)
    began = before.plugged_in + before.misdated_s
    if jump.booted_at is not None and began < jump.booted_at and jump.by_s > 0:
        # That time has really passed, and the car may have been away in it.
        tally = replace(out_of_sight(charge.tally), at=before.tally.at)
        return replace(charge, tally=tally, ready_at=before.ready_at)
    charge = replace(charge, misdated_s=before.misdated_s + jump.by_s)
    if before.target is None or before.target != usual_target(charger, began, home.zone, own.week):
        return charge
    target = usual_target(charger, began + jump.by_s, home.zone, own.week)
    is_more = target is not None and target.energy_wh > before.target.energy_wh
    return replace(charge, target=target, ready_at=None if is_more else charge.ready_at)


def _moved(value: Any, by_s: float) -> Any:
    if isinstance(value, dict):
        return {key: _moved(one, by_s) for key, one in value.items()}
    if isinstance(value, tuple):
        return tuple(_moved(one, by_s) for one in value)
    if not is_dataclass(value) or isinstance(value, type):
        return value
    changes = {}
    for field in fields(value):
        part = getattr(value, field.name)
        if field.name.rpartition("_")[2] in _MOMENTS:
            # None and 0 stand for never.
            changes[field.name] = part and part + by_s
        elif isinstance(value, House | PdrState) and field.name in ("draws", "metered", "estimates", "past"):
            changes[field.name] = tuple((at + by_s, rest) for at, rest in part)
        else:
            changes[field.name] = _moved(part, by_s)
    return replace(value, **changes)
