"""Working out a car's target, or its usual week, from what the owner has asked for and what stands."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, time, tzinfo

from gateway.base import units
from gateway.base.errors import FieldError
from gateway.core.ev.session import ChargerState, Target, standing_target, usual_target
from gateway.core.settings import Battery, Charger, Usual
from gateway.ports.commands import Amount, Energy, Level, SetTarget, SetUsual

MAX_ENERGY_WH = 500_000
MAX_DAYS_AHEAD = 31

Week = Mapping[int, Usual | None]


def resolve_amount(
    amount: Amount, level: float | None, battery_wh: float | None, level_key: str = "level"
) -> tuple[float, Battery | None]:
    """Returns the energy to charge, and the battery if both its size and its starting level are known.

    Raises FieldError. `level_key` is what the user calls the starting level.
    """
    battery = Battery(battery_wh, level) if battery_wh and level is not None else None
    if isinstance(amount, Energy):
        energy_wh = amount.energy_wh
    elif battery is None:
        problem = f"a percentage needs the battery's size ('battery') and its starting level ('{level_key}')"
        raise FieldError("energy", problem, "percent_needs_level")
    elif not battery.level <= amount.share <= 1:
        problem = f"{_quoted(amount)} must be from the starting level, {battery.level:.0%}, to 100%"
        raise FieldError("energy", problem, "percent_out_of_range", level=battery.level)
    else:
        energy_wh = (amount.share - battery.level) * battery.capacity_wh
    if energy_wh > MAX_ENERGY_WH:
        max_kwh = MAX_ENERGY_WH // 1000
        problem = f"{_quoted(amount)} is more than any car takes: at most {max_kwh} kWh"
        raise FieldError("energy", problem, "energy_too_large", max_kwh=max_kwh)
    if battery and not _has_room_for(battery, energy_wh):
        problem = f"{_quoted(amount)} does not fit into the battery from {battery.level:.0%}"
        raise FieldError("energy", problem, "energy_does_not_fit", level=battery.level)
    return energy_wh, battery


def resolve_target(
    command: SetTarget, charger: Charger, state: ChargerState, now: float, zone: tzinfo
) -> Target:
    """Returns the new target, in which whatever the command leaves out is as before. Raises FieldError."""
    standing = standing_target(state, now) or usual_target(charger, now, zone, state.week)
    deadline = _resolve_deadline(command.by, standing, now, zone)
    if command.amount is None:
        if standing is None:
            raise FieldError("energy", "no energy is set yet: give one, like '30 kWh'", "no_energy")
        if command.level is not None or command.battery_wh is not None:
            problem = "a level or a battery goes with the energy: give one, like '30 kWh'"
            raise FieldError("energy", problem, "level_needs_energy")
        return Target(standing.energy_wh, deadline, standing.battery)

    known = standing.battery if standing else None
    _check_level(command.level)
    battery_wh = _resolve_battery_size(command.battery_wh, known, charger)
    level = command.level
    if level is not None and battery_wh:
        # The owner reads the level off the car now, but a target counts from the plug-in.
        level -= (state.session.tally.battery_wh if state.session else 0.0) / battery_wh
    elif known and isinstance(command.amount, Level):
        level = known.level
    energy_wh, battery = resolve_amount(command.amount, level, battery_wh)
    if battery is None and command.battery_wh is None:
        battery = _keep_battery(known, energy_wh, charger, [charger.usual, *state.week.values()])
    return Target(energy_wh, deadline, battery)


def resolve_week(command: SetUsual, charger: Charger, week: Week) -> Week:
    """Returns the owner's week with the command's days changed. Raises FieldError."""
    amount = command.amount
    if not isinstance(amount, str):
        return {
            **week,
            **{day: _resolve_day(command, charger, week.get(day, charger.usual)) for day in command.days},
        }
    for field, value in (("by", command.by), ("level", command.level)):
        if value is not None:
            raise FieldError(field, f"the energy {amount!r} takes no {field!r}")
    if amount == "none":
        return {**week, **dict.fromkeys(command.days)}
    return {day: usual for day, usual in week.items() if day not in command.days}


def _resolve_day(command: SetUsual, charger: Charger, standing: Usual | None) -> Usual:
    by = standing.by if standing and command.by is None else command.by
    if by is None:
        raise FieldError("by", "expected a time of day, like '07:00'")
    _check_level(command.level)
    if not isinstance(command.amount, Amount):
        if standing is None or command.by is None or command.level is not None:
            raise FieldError("energy", "expected an energy, like '20 kWh'")
        return replace(standing, by=by)
    known = standing.battery if standing else None
    level = command.level
    if level is None and known and isinstance(command.amount, Level):
        level = known.level
    energy_wh, battery = resolve_amount(command.amount, level, charger.battery_wh)
    return Usual(energy_wh, by, battery or _keep_battery(known, energy_wh, charger, [charger.usual]))


def _resolve_deadline(by: time | datetime | None, standing: Target | None, now: float, zone: tzinfo) -> float:
    if by is None:
        if standing is None:
            raise FieldError("by", "no deadline is set yet: give one, like '07:00'", "no_deadline")
        return standing.deadline
    deadline = units.next_moment(by, now, zone)
    if not now < deadline <= now + MAX_DAYS_AHEAD * 86400:
        shown = by.isoformat(timespec="minutes")
        problem = f"{shown!r} must be in the future, and at most {MAX_DAYS_AHEAD} days ahead"
        raise FieldError("by", problem, "deadline_out_of_range", max_days=MAX_DAYS_AHEAD)
    return deadline


def _resolve_battery_size(given_wh: float | None, known: Battery | None, charger: Charger) -> float | None:
    if given_wh is None:
        return known.capacity_wh if known else charger.battery_wh
    if not 1000 <= given_wh <= MAX_ENERGY_WH:
        raise FieldError("battery", "the battery must be from 1 kWh to 500 kWh")
    return given_wh


def _keep_battery(
    known: Battery | None, energy_wh: float, charger: Charger, usuals: Iterable[Usual | None]
) -> Battery | None:
    """Returns the battery's known size and level, if they still fit a new amount in kWh.

    Such an amount says nothing about the level, and how much the charge slows near full depends on that.
    """
    is_only_usual = any(usual and usual.battery == known for usual in usuals)
    if charger.taper and charger.battery_wh and is_only_usual:
        # A usual level goes with its usual amount. With none, the charge is planned to end full: the slowest.
        return None
    return known if known and _has_room_for(known, energy_wh) else None


def _has_room_for(battery: Battery, energy_wh: float) -> bool:
    return energy_wh <= battery.capacity_wh * (1 - battery.level) + 1


def _check_level(level: float | None) -> None:
    if level is not None and level > 1:
        raise FieldError("level", "the level must be from 0% to 100%")


def _quoted(amount: Amount) -> str:
    return f"'{amount.share * 100:g}%'" if isinstance(amount, Level) else f"'{amount.energy_wh / 1000:g} kWh'"
