"""What the owner asks for, in their words, as a target for the core."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo

from gateway.base import units
from gateway.base.errors import naming
from gateway.core.ev.session import ChargerState, Target, usual_target
from gateway.core.settings import Battery, Charger, Usual

MAX_ENERGY_WH = 500_000
MAX_DAYS_AHEAD = 31


@dataclass(frozen=True)
class TargetRequest:
    energy: str | None = None
    by: str | None = None
    level: str | None = None
    battery: str | None = None


def amount(energy: str, level: float | None, battery_wh: float | None) -> tuple[float, Battery | None]:
    """`20 kWh`, or `80%` from a level. Raises ValueError."""
    battery = Battery(battery_wh, level) if battery_wh and level is not None else None
    if not energy.strip().endswith("%"):
        energy_wh = units.energy_wh(energy)
    elif battery is None:
        raise ValueError("a percentage needs the battery's size ('battery') and its starting level ('from')")
    elif not battery.level <= units.share(energy) <= 1:
        raise ValueError(f"{energy!r} must be from the starting level, {battery.level:.0%}, to 100%")
    else:
        energy_wh = (units.share(energy) - battery.level) * battery.capacity_wh
    if energy_wh > MAX_ENERGY_WH:
        raise ValueError(f"{energy!r} is more than any car takes: at most {MAX_ENERGY_WH // 1000} kWh")
    if battery and energy_wh > battery.capacity_wh * (1 - battery.level) + 1:
        raise ValueError(f"{energy!r} does not fit into the battery from {battery.level:.0%}")
    return energy_wh, battery


def requested_target(
    request: TargetRequest, charger: Charger, state: ChargerState, now: float, zone: tzinfo
) -> Target:
    """What the request leaves out stays as it is. Raises ValueError."""
    standing = state.session.target if state.session else state.next_target
    if standing is None or (state.session is None and standing.deadline <= now):
        standing = usual_target(charger, now, zone, state.week)
    with naming("by"):
        deadline = _deadline(request.by, standing, now, zone)
    if request.energy is None:
        if standing and (request.level or request.battery):
            raise ValueError("a level or a battery goes with the energy: add --energy, like --energy 80%")
        if standing is None:
            raise ValueError("no energy is set yet: add --energy, like --energy '30 kWh' or --energy 80%")
        return Target(standing.energy_wh, deadline, standing.battery)

    with naming("level"):
        level = None if request.level is None else units.share(request.level)
        if (level or 0) > 1:
            raise ValueError("the level must be from 0% to 100%")
    with naming("battery"):
        known_wh = standing.battery.capacity_wh if standing and standing.battery else charger.battery_wh
        battery_wh = units.energy_wh(request.battery) if request.battery else known_wh
        if battery_wh is not None and not 1000 <= battery_wh <= MAX_ENERGY_WH:
            raise ValueError("the battery must be from 1 kWh to 500 kWh")
    delivered_wh = state.session.tally.battery_wh if state.session else 0.0
    if level is not None and battery_wh:
        # The owner reads the level off the car now, but a target counts from the plug-in.
        level -= delivered_wh / battery_wh
    elif standing and standing.battery and request.energy.strip().endswith("%"):
        level = standing.battery.level
    energy_wh, battery = amount(request.energy, level, battery_wh)
    if battery is None and standing and not request.battery:
        battery = if_it_holds(standing.battery, energy_wh, charger, [charger.usual, *state.week.values()])
    return Target(energy_wh, deadline, battery)


def if_it_holds(
    battery: Battery | None, energy_wh: float, charger: Charger, guesses: Iterable[Usual | None]
) -> Battery | None:
    """A new amount in kWh changes nothing about the level, and the taper depends on that."""
    if charger.taper and charger.battery_wh and any(one and one.battery == battery for one in guesses):
        # A usual level goes with its usual amount. With none, the charge is planned to end full: the slowest.
        return None
    return battery if battery and energy_wh <= battery.capacity_wh * (1 - battery.level) + 1 else None


def _deadline(by: str | None, standing: Target | None, now: float, zone: tzinfo) -> float:
    if by is None:
        if standing is None:
            raise ValueError("no deadline is set yet: add --by, like --by 07:00")
        return standing.deadline
    deadline = units.moment(by, now, zone)
    if not now < deadline <= now + MAX_DAYS_AHEAD * 86400:
        raise ValueError(f"{by[:64]!r} must be in the future, and at most {MAX_DAYS_AHEAD} days ahead")
    return deadline
