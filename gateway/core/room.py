"""What the controlled loads may draw together: under the contract, a limit and the main fuse."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from gateway.core import mains
from gateway.core.limits import Limit
from gateway.core.mains import Draw, House, Vector
from gateway.core.readings import Offline, Reading, SwitchReading
from gateway.core.settings import Appliance, Charger, Heater, Home
from gateway.core.state import HomeState

_UNFUSED: Vector = (inf,) * 3
# Up to this, a load whose phases are not given is taken to have one.
_ONE_PHASE_W = 4600.0


@dataclass(frozen=True, slots=True)
class Room:
    power_w: float
    cause: str
    is_limited: bool
    # With no limit in force: the most that there can be, and what a plan may count on.
    most_w: float
    planned_w: float
    # By phase: now, for a plan, and as the meter shows it with all loads as they are.
    currents_a: Vector = _UNFUSED
    planned_a: Vector = _UNFUSED
    headroom_a: Vector = _UNFUSED
    blindness: str | None = None

    @property
    def fuse_cause(self) -> str:
        return "the safe current for a silent meter" if self.blindness else "the main fuse"


def room_for(home: Home, limit: Limit | None, house: House, blindness: str | None) -> Room:
    contract, grid = home.contract, home.mains
    max_w, base_w = (contract.max_power_w, contract.base_load_w) if contract else (inf, 0.0)
    most_w = planned_w = max_w - base_w
    if grid and grid.covered and not blindness:
        base_w, most_w, planned_w = house.base[0], max_w, min(planned_w, max_w - house.planned_base[0])
    allowed_w, cause = max_w, f"the contract's maximum of {max_w / 1000:g} kW"
    if limit and limit.limit_w <= max_w:
        allowed_w, cause = limit.limit_w, f"the operator's limit of {limit.limit_w / 1000:g} kW"
    power = (max(0.0, allowed_w - base_w), cause, allowed_w < max_w, most_w, planned_w)
    if grid is None or grid.usable_a == inf:
        return Room(*power, blindness=blindness)
    if blindness:
        return Room(*power, (grid.safe_a,) * 3, (grid.safe_a,) * 3, blindness=blindness)
    # Export is not counted on: a cloud would take it away.
    now_a, planned_a = (
        tuple(grid.usable_a - max(0.0, amps) for amps in base[1:])
        for base in (house.base, house.planned_base)
    )
    return Room(*power, now_a, planned_a, mains.headroom_a(house, grid))


def charger_lines(charger: Charger, car_phases: int) -> Vector:
    """1 for each phase that the car may be on."""
    lines = charger.lines[:car_phases] or (1, 2, 3)
    return tuple(float(line in lines) for line in (1, 2, 3))


def amps_a_watt(load: Heater | Appliance, voltage_v: float) -> Vector:
    phases = len(load.lines) or (1 if load.power_w <= _ONE_PHASE_W else 3)
    return tuple((line in (load.lines or (1, 2, 3))) / phases / voltage_v for line in (1, 2, 3))


def drawn(
    home: Home,
    voltage_v: float,
    state: HomeState,
    chargers: Mapping[str, Reading | Offline],
    switches: Mapping[str, SwitchReading | Offline],
) -> Draw:
    """A load on a phase that is not known may be on each, and is surely on none."""
    parts = [_charger_draw(one, state, chargers[one.name]) for one in home.chargers]
    loads: list[Heater | Appliance] = [*home.heaters, *home.appliances]
    for load in loads:
        heater, machine = state.heaters.get(load.name), state.appliances.get(load.name)
        may_run = (
            machine.phase in ("asking", "running") if machine else heater is None or heater.on or heater.stuck
        )
        reading, per_watt = switches[load.name], (1.0, *amps_a_watt(load, voltage_v))
        # A plug's reading can be minutes old, so it tells neither bound for sure.
        measured_w = reading.power_w or 0.0 if isinstance(reading, SwitchReading) else 0.0
        most = tuple(max(measured_w, load.power_w * may_run) * share for share in per_watt)
        parts.append(Draw(mains.ZERO, most, most))
    least, most, offered = (
        mains.total(getattr(part, name) for part in parts) for name in ("least", "most", "offered")
    )
    return Draw(least, most, offered, sum(part.somewhere_a for part in parts))


def _charger_draw(charger: Charger, state: HomeState, reading: Reading | Offline) -> Draw:
    own = state.chargers.get(charger.name)
    charge = own.charge if own else None
    phases = charge.car.phases if charge else charger.phases
    lines, volts = charger_lines(charger, phases), charge.car.peak_volts if charge else charger.voltage_v

    def at(amps: float) -> Vector:
        return (amps * phases * volts, *(amps * on for on in lines))

    offer_a = charge.pacing.current_a if charge else 0.0
    if isinstance(reading, Offline):
        return Draw(mains.ZERO, at(offer_a), at(offer_a))
    flowing = sorted(reading.currents_a)[-phases:] or [reading.power_w / phases / volts]
    most = (reading.power_w, *at(flowing[-1])[1:])
    sure_a, is_placed = flowing[0] * (len(reading.currents_a) >= phases), sum(lines) == phases
    # With no currents of its own, the charger's power is only an estimate.
    least = (reading.power_w * bool(reading.currents_a), *at(sure_a * is_placed)[1:])
    offered = tuple(map(max, most, at(max(offer_a, reading.offered_a))))
    return Draw(least, most, offered, sure_a * (not is_placed))
