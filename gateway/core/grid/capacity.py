"""What the controlled loads may draw together: under the contract, a limit and the main fuse."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

from gateway.core.grid import base_load
from gateway.core.grid.allocation import Claim, within_w
from gateway.core.grid.base_load import BaseLoad, Draw, Vector
from gateway.core.limits.timeline import Limit
from gateway.core.model.readings import ChargerReading, Offline, SwitchReading
from gateway.core.model.reasons import Reason
from gateway.core.settings import Appliance, Charger, Heater, Home
from gateway.core.state import HomeState

_FREE: Vector = (inf,) * 3
# Up to this, a load whose phases are not given is taken to have one.
_ONE_PHASE_W = 4600.0
_PLUG_HOLDS_S = 15.0


@dataclass(frozen=True, slots=True)
class Capacity:
    power_w: float
    cause: Reason
    is_limited: bool
    # With no limit in force: the most that there can be, and what a plan may count on.
    most_w: float
    planned_w: float
    # By phase: under the fuse, then under the safe current, which binds the chargers alone.
    currents_a: Vector = _FREE * 2
    planned_a: Vector = _FREE
    # What the meter shows to be free, with all loads as they are.
    headroom_w: float = inf
    headroom_a: Vector = _FREE
    meter_problem: Reason | None = None


def compute_capacity(
    home: Home, limit: Limit | None, house: BaseLoad, meter_problem: Reason | None, now: float
) -> Capacity:
    contract, grid = home.contract, home.mains
    max_w, base_w = (contract.max_power_w, contract.base_load_w) if contract else (inf, 0.0)
    allowed_w, cause = max_w, Reason("contract_maximum", {"power_kw": max_w / 1000})
    if limit and limit.limit_w <= max_w:
        allowed_w, cause = limit.limit_w, Reason("operator_limit", {"power_kw": limit.limit_w / 1000})
    capacity = Capacity(
        max(0.0, allowed_w - base_w), cause, allowed_w < max_w, max_w - base_w, max_w - base_w
    )
    if grid is None:
        return capacity
    allowed = (allowed_w if grid.covered else inf, *[grid.usable_a] * 3)
    base = base_load.base_within(house, allowed) if house.estimates else None
    safe_a = (
        _FREE
        if grid.usable_a == inf or (not meter_problem and base_load.is_steady(house, now))
        else (grid.safe_a,) * 3
    )
    # Export is not counted on: a cloud would take it away.
    fused_a, planned_a = (
        tuple(grid.usable_a - max(0.0, amps) for amps in one[1:]) if base and one else _FREE
        for one in (base, house.planned_base)
    )
    capacity = replace(
        capacity,
        currents_a=fused_a + safe_a,
        planned_a=tuple(map(min, planned_a, safe_a)),
        meter_problem=meter_problem,
    )
    if meter_problem or base is None:
        # Losing the meter is no reason to give more.
        return (
            replace(capacity, power_w=min(capacity.power_w, max(0.0, allowed[0] - base[0])))
            if base
            else capacity
        )
    headroom_w, *headroom_a = base_load.headroom(house, allowed)
    capacity = replace(capacity, headroom_w=headroom_w, headroom_a=tuple(headroom_a))
    if not grid.covered:
        return capacity
    planned_w = min(capacity.planned_w, max_w - house.planned_base[0])
    return replace(capacity, power_w=max(0.0, allowed_w - base[0]), most_w=max_w, planned_w=planned_w)


def tightest(capacity: Capacity, claim: Claim) -> tuple[float, Reason]:
    """What that load could have by itself, and what sets that."""
    if not claim.amps_per_watt:
        return capacity.power_w, capacity.cause
    bounds = (
        (capacity.power_w, capacity.cause),
        (within_w(claim, capacity.currents_a[:3]), Reason("main_fuse")),
        (within_w(claim, _FREE + capacity.currents_a[3:]), Reason("safe_current")),
    )
    return min(bounds, key=lambda bound: bound[0])


def charger_lines(charger: Charger, car_phases: int) -> Vector:
    """1 for each phase that the car may be on."""
    lines = charger.lines[:car_phases] or (1, 2, 3)
    return tuple(float(line in lines) for line in (1, 2, 3))


def amps_per_watt(load: Heater | Appliance, voltage_v: float) -> Vector:
    phases = len(load.lines) or (1 if load.power_w <= _ONE_PHASE_W else 3)
    return tuple((line in (load.lines or (1, 2, 3))) / phases / voltage_v for line in (1, 2, 3))


def drawn(
    home: Home,
    voltage_v: float,
    state: HomeState,
    chargers: Mapping[str, ChargerReading | Offline],
    switches: Mapping[str, SwitchReading | Offline],
    now: float,
) -> Draw:
    parts = [_charger_draw(one, state, chargers[one.name]) for one in home.chargers]
    loads: list[Heater | Appliance] = [*home.heaters, *home.appliances]
    parts += [_switched_draw(load, state, switches[load.name], voltage_v, now) for load in loads]
    least, most, offered, presumed = (
        base_load.total(getattr(part, name) for part in parts)
        for name in ("least", "most", "offered", "presumed")
    )
    # Of several loads whose phases are not known, only one need be on the fullest.
    somewhere_a = [part.somewhere_a for part in parts if part.somewhere_a]
    elsewhere_a = sum(somewhere_a) - min(somewhere_a, default=0.0)
    presumed = (presumed[0], *(max(amps, elsewhere_a) for amps in presumed[1:]))
    return Draw(least, most, offered, sum(somewhere_a), presumed)


def _switched_draw(
    load: Heater | Appliance, state: HomeState, reading: SwitchReading | Offline, voltage_v: float, now: float
) -> Draw:
    heater, machine = state.heaters.get(load.name), state.appliances.get(load.name)
    may_run = (
        machine.phase in ("asking", "running") if machine else heater is None or heater.on or heater.stuck
    )
    per_watt, rated_w = (1.0, *amps_per_watt(load, voltage_v)), load.power_w * may_run
    is_measured = isinstance(reading, SwitchReading) and abs(now - reading.power_at) < _PLUG_HOLDS_S
    measured_w = reading.power_w if is_measured and isinstance(reading, SwitchReading) else None
    # Unmeasured, a heater is presumed to heat; an appliance's heater is on for only a part of its cycle.
    power_w = rated_w * (machine is None) if measured_w is None else measured_w * may_run
    taken, offered = (
        tuple(watts * share for share in per_watt) for watts in (power_w, max(rated_w, power_w))
    )
    most, presumed = (offered, taken) if measured_w is None else (taken, base_load.ZERO)
    if load.lines or load.power_w > _ONE_PHASE_W:
        return Draw(taken, most, offered, 0.0, presumed)
    return Draw((power_w, 0.0, 0.0, 0.0), most, offered, taken[1], presumed)


def _charger_draw(charger: Charger, state: HomeState, reading: ChargerReading | Offline) -> Draw:
    own = state.chargers.get(charger.name)
    session = own.session if own else None
    phases = session.car.phases if session else charger.phases
    lines, volts = charger_lines(charger, phases), session.car.peak_volts if session else charger.voltage_v

    def at(amps: float) -> Vector:
        return (amps * phases * volts, *(amps * on for on in lines))

    offer_a = session.pacing.current_a if session else 0.0
    if isinstance(reading, Offline):
        return Draw(base_load.ZERO, at(offer_a), at(offer_a))
    is_measured = len(reading.currents_a) >= phases
    flowing = sorted(reading.currents_a)[-phases:] if is_measured else [reading.power_w / phases / volts]
    most, is_placed = (reading.power_w, *at(flowing[-1])[1:]), sum(lines) == phases
    least = (reading.power_w, *at(flowing[0] * is_placed)[1:])
    offered = tuple(map(max, most, at(max(offer_a, reading.offered_a))))
    presumed = base_load.ZERO if is_measured else (0.0, *most[1:])
    return Draw(least, most, offered, flowing[0] * (not is_placed), presumed)
