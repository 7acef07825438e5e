"""A water heater, air conditioner or heat pump: shed under a limit, and curtailed under PDR."""

from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from math import ceil, inf

from gateway.core.ev.control.current_steps import OFF
from gateway.core.grid.capacity import Bound
from gateway.core.grid.claim import Claim
from gateway.core.model.moments import Moment
from gateway.core.model.readings import Offline, SwitchCommand, SwitchReading, Temperature
from gateway.core.model.reasons import Reason
from gateway.core.programs.broadcasts import Broadcasts
from gateway.core.programs.pdr import PdrState, follow
from gateway.core.settings import Heater
from gateway.core.switched import duty
from gateway.core.switched.duty import Duty

TEMPERATURE_HOLDS_S = 3600.0
# A switch that was stuck counts as working again once it has stayed off this long.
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


def follow_pdr(
    heater: Heater,
    state: HeaterState,
    temperature: Temperature | None,
    broadcasts: Broadcasts,
    seed: str,
    now: float,
) -> tuple[HeaterState, float]:
    """Returns the state with whether PDR wants the heater off now, and when that may change."""
    if heater.pdr is None:
        return replace(state, pdr=PdrState(), duty=Duty()), inf
    exemption = Reason("run_now") if now < state.run_until else _find_discomfort(heater, temperature, now)
    signals = broadcasts.pdr.get(heater.pdr.load_class, ())
    pdr, next_period = follow(state.pdr, heater.pdr, signals, seed, exemption, now)
    advanced, next_switch = duty.advance(state.duty, pdr.period, heater.min_run_s, heater.min_pause_s, now)
    return replace(state, pdr=pdr, duty=advanced), min(next_period, next_switch)


def detect_stuck(state: HeaterState, reading: SwitchReading | Offline, now: float) -> HeaterState:
    """Returns the state with whether the heater is on although it was switched off."""
    if isinstance(reading, Offline):
        return state
    has_had_time = not state.on and now > (state.switched_at or 0.0) + _FOLLOWS_S
    return replace(state, stuck=reading.overridden or (state.stuck and not has_had_time))


def make_claim(heater: Heater, state: HeaterState, reading: SwitchReading | Offline, now: float) -> Claim:
    """Returns the heater's claim. It asks to be on, unless PDR or its minimum pause keeps it off."""
    in_minimum_time = now < _may_switch_at(heater, state)
    step = OFF if state.duty.off or (in_minimum_time and not state.on) else 0
    # One that cannot be switched has to be counted as on.
    cannot_switch = state.stuck or isinstance(reading, Offline)
    return Claim(
        (heater.power_w,),
        present=0 if state.on else OFF,
        switched_at=state.switched_at,
        keep=0 if in_minimum_time and state.on else OFF,
        floor=step,
        want=step,
        stuck_w=heater.power_w if cannot_switch else 0.0,
    )


def make_command(
    heater: Heater, state: HeaterState, granted: bool, bound: Bound, zone: tzinfo, now: float
) -> tuple[HeaterState, SwitchCommand, float]:
    """Returns the heater's state and command once the capacity is shared, and when to look again."""
    rests_until = _rests_until(heater, state)
    fits = heater.power_w <= bound.power_w
    if granted:
        command = SwitchCommand("on", _explain_running(state))
    elif fits and state.duty.off and duty.is_owed(state.duty):
        command = SwitchCommand("curtailed", Reason("heater_curtailed"), off=True)
    elif fits and now < rests_until:
        until = datetime.fromtimestamp(ceil(round(rests_until) / 60) * 60, zone)
        command = SwitchCommand("shed", Reason("rests_until", {"until": until}), off=True)
    else:
        command = SwitchCommand("shed", Reason("no_room", {"bound": bound.cause}), off=True)
    if state.stuck:
        command = replace(command, warning=Reason("stuck_on"))
    if granted != state.on:
        state = replace(state, on=granted, switched_at=now)
    may_switch_at = _may_switch_at(heater, state)
    return state, command, may_switch_at if may_switch_at > now else inf


def _rests_until(heater: Heater, state: HeaterState) -> float:
    """Returns when its minimum pause ends. PDR keeps one of its own, which may have begun after a limit's."""
    pause_ends = [] if state.on else [_may_switch_at(heater, state)]
    if state.duty.off and state.duty.switched_at is not None:
        pause_ends.append(state.duty.switched_at + heater.min_pause_s)
    return max(pause_ends, default=-inf)


def _explain_running(state: HeaterState) -> Reason:
    if state.duty.off:
        return Reason("minimum_run")
    period = state.pdr.period
    if period and period.exemption:
        return Reason("sits_out", {"why": period.exemption})
    return Reason("has_room")


def known_celsius(temperature: Temperature | None, now: float) -> float | None:
    """Returns the temperature, or None once the reading is stale."""
    return temperature.celsius if temperature and now <= temperature.at + TEMPERATURE_HOLDS_S else None


def _may_switch_at(heater: Heater, state: HeaterState) -> float:
    """Returns when its minimum run or minimum pause ends."""
    if state.switched_at is None:
        return -inf
    return state.switched_at + (heater.min_run_s if state.on else heater.min_pause_s)


def _find_discomfort(heater: Heater, temperature: Temperature | None, now: float) -> Reason | None:
    """Returns why the temperature exempts the heater from PDR, or None if it does not."""
    if heater.comfort_c is None:
        return None
    if (celsius := known_celsius(temperature, now)) is None:
        return Reason("temperature_unknown")
    low, high = heater.comfort_c
    if celsius < low:
        return Reason("too_cold", {"celsius": low})
    return Reason("too_warm", {"celsius": high}) if celsius > high else None
