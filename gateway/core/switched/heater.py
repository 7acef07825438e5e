"""A water heater, air conditioner or heat pump: shed under a limit, and curtailed under PDR."""

from dataclasses import dataclass, field, replace
from math import inf

from gateway.core.ev.control.current_steps import OFF
from gateway.core.grid.allocation import Claim
from gateway.core.model.moments import Moment
from gateway.core.model.readings import Offline, SwitchCommand, SwitchReading, Temperature
from gateway.core.model.reasons import Reason
from gateway.core.programs.broadcasts import Broadcasts
from gateway.core.programs.pdr import PdrState, follow
from gateway.core.settings import Heater
from gateway.core.switched import duty
from gateway.core.switched.duty import Duty

TEMPERATURE_HOLDS_S = 3600.0
_FOLLOWS_S = 60.0


@dataclass(frozen=True, slots=True)
class HeaterState:
    on: bool = True
    switched_at: Moment | None = None
    pdr: PdrState = field(default_factory=PdrState)
    duty: Duty = field(default_factory=Duty)
    # Until then the owner has taken it out of PDR.
    run_until: Moment = 0.0
    # It did not follow when it was last switched off.
    stuck: bool = False


def observe(
    heater: Heater,
    state: HeaterState,
    temperature: Temperature | None,
    broadcasts: Broadcasts,
    seed: str,
    now: float,
) -> tuple[HeaterState, float]:
    if heater.pdr is None:
        return replace(state, pdr=PdrState(), duty=Duty()), inf
    excuse = Reason("run_now") if now < state.run_until else _discomfort(heater, temperature, now)
    signals = broadcasts.pdr.get(heater.pdr.load_class, ())
    pdr, next_period = follow(state.pdr, heater.pdr, signals, seed, excuse, now)
    advanced, next_switch = duty.advance(state.duty, pdr.period, heater.min_run_s, heater.min_pause_s, now)
    return replace(state, pdr=pdr, duty=advanced), min(next_period, next_switch)


def with_obedience(state: HeaterState, reading: SwitchReading | Offline, now: float) -> HeaterState:
    if isinstance(reading, Offline):
        return state
    has_had_time = not state.on and now > (state.switched_at or 0.0) + _FOLLOWS_S
    return replace(state, stuck=reading.overridden or (state.stuck and not has_had_time))


def claim(heater: Heater, state: HeaterState, reading: SwitchReading | Offline, now: float) -> Claim:
    bound = now < _free_at(heater, state)
    rung = OFF if state.duty.off or (bound and not state.on) else 0
    return Claim(
        (heater.power_w,),
        held=0 if state.on else OFF,
        keep=0 if bound and state.on else OFF,
        floor=rung,
        want=rung,
        # One that cannot be switched has to be counted as on.
        stuck_w=heater.power_w * (state.stuck or isinstance(reading, Offline)),
    )


def conclude(
    heater: Heater, state: HeaterState, granted: bool, room_w: float, bound: Reason, now: float
) -> tuple[HeaterState, SwitchCommand, float]:
    resting, period = not state.on and now < _free_at(heater, state), state.pdr.period
    if granted != state.on:
        state = replace(state, on=granted, switched_at=now)
    if granted:
        excuse = period and period.excuse and Reason("sits_out", {"why": period.excuse})
        reason = Reason("minimum_run") if state.duty.off else excuse or Reason("has_room")
        command = SwitchCommand("on", reason)
    elif heater.power_w <= room_w and state.duty.off:
        command = SwitchCommand("curtailed", Reason("heater_curtailed"), off=True)
    else:
        reason = (
            Reason("minimum_pause")
            if resting and heater.power_w <= room_w
            else Reason("no_room", {"bound": bound})
        )
        command = SwitchCommand("shed", reason, off=True)
    if state.stuck:
        command = replace(command, warning=Reason("stuck_on"))
    free_at = _free_at(heater, state)
    return state, command, free_at if free_at > now else inf


def known_celsius(temperature: Temperature | None, now: float) -> float | None:
    """None once the reading is stale."""
    return temperature.celsius if temperature and now <= temperature.at + TEMPERATURE_HOLDS_S else None


def _free_at(heater: Heater, state: HeaterState) -> float:
    if state.switched_at is None:
        return -inf
    return state.switched_at + (heater.min_run_s if state.on else heater.min_pause_s)


def _discomfort(heater: Heater, temperature: Temperature | None, now: float) -> Reason | None:
    if heater.comfort_c is None:
        return None
    if (celsius := known_celsius(temperature, now)) is None:
        return Reason("temperature_unknown")
    low, high = heater.comfort_c
    if celsius < low:
        return Reason("too_cold", {"celsius": low})
    return Reason("too_warm", {"celsius": high}) if celsius > high else None
