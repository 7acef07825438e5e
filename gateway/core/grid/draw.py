"""What the controlled loads draw, and on which phases. `base_load.py` subtracts that from the grid meter."""

from collections.abc import Sequence

from gateway.core.ev.session import Session
from gateway.core.grid.base_load import Draw
from gateway.core.grid.flow import NO_FLOW, Flow, PerPhase, highest, total
from gateway.core.grid.nudge import Nudge, nudged_current_a
from gateway.core.model.readings import ChargerReading, Offline, SwitchReading
from gateway.core.settings import Appliance, Charger, Heater
from gateway.core.state import HomeState
from gateway.core.switched.appliance import may_be_washing_unseen

_LINES = (1, 2, 3)
# Up to this power, a load whose phases are not given is taken to have one.
_MAX_ONE_PHASE_W = 4600.0
_PLUG_READING_HOLDS_S = 15.0


def possible_lines(charger: Charger, car_phases: int) -> tuple[bool, ...]:
    """Returns, for L1, L2 and L3, whether the car may be on it. With unknown wiring, it may be on any."""
    lines = charger.lines[:car_phases] or _LINES
    return tuple(line in lines for line in _LINES)


def amps_per_watt(load: Heater | Appliance, voltage_v: float) -> PerPhase:
    """Returns the current that each watt of the load may put on each phase."""
    phases = len(load.lines) or (1 if load.power_w <= _MAX_ONE_PHASE_W else 3)
    return tuple(1 / phases / voltage_v if line in (load.lines or _LINES) else 0.0 for line in _LINES)


def add_draws(draws: Sequence[Draw]) -> Draw:
    """Returns the draw of those loads together."""
    # The estimate takes all loads of unknown phase off the fullest phase, but only one of them need be there.
    # That the others are there too is only presumed.
    unknown_phase_a = [draw.unknown_phase_a for draw in draws if draw.unknown_phase_a]
    maybe_elsewhere_a = sum(unknown_phase_a) - min(unknown_phase_a, default=0.0)
    presumed = total([draw.presumed for draw in draws])
    return Draw(
        least=total([draw.least for draw in draws]),
        most=total([draw.most for draw in draws]),
        offered=total([draw.offered for draw in draws]),
        unknown_phase_a=sum(unknown_phase_a),
        presumed=Flow(presumed.power_w, tuple(max(amps, maybe_elsewhere_a) for amps in presumed.currents_a)),
        claimed={name: flow for draw in draws for name, flow in draw.claimed.items()},
    )


def estimate_charger_draw(
    charger: Charger, session: Session | None, reading: ChargerReading | Offline, nudge: Nudge | None
) -> Draw:
    """Returns what a charger draws. A silent one may draw anything from nothing to its last set-point."""
    phases = session.car.phases if session else charger.phases
    volts = session.car.peak_volts if session else charger.voltage_v
    set_point_a = nudged_current_a(nudge, charger.name, session.pacing.current_a) if session else 0.0
    lines = possible_lines(charger, phases)

    def on_its_lines(amps: float) -> PerPhase:
        return tuple(amps if is_possible else 0.0 for is_possible in lines)

    def flow_at(amps: float) -> Flow:
        return Flow(amps * phases * volts, on_its_lines(amps))

    if isinstance(reading, Offline):
        return Draw(least=NO_FLOW, most=flow_at(set_point_a), offered=flow_at(set_point_a))

    has_currents = len(reading.currents_a) >= phases
    in_use_a = sorted(reading.currents_a)[-phases:] if has_currents else [reading.power_w / phases / volts]
    lowest_a = in_use_a[0]
    most = Flow(reading.power_w, on_its_lines(in_use_a[-1]))
    are_lines_known = sum(lines) == phases
    return Draw(
        least=Flow(reading.power_w, on_its_lines(lowest_a if are_lines_known else 0.0)),
        most=most,
        offered=highest([most, flow_at(max(set_point_a, reading.offered_a))]),
        unknown_phase_a=0.0 if are_lines_known else lowest_a,
        presumed=NO_FLOW if has_currents else Flow(0.0, most.currents_a),
        claimed={charger.name: most},
    )


def estimate_switched_draw(
    load: Heater | Appliance, state: HomeState, reading: SwitchReading | Offline, voltage_v: float, now: float
) -> Draw:
    """Returns what a heater or an appliance draws, from its plug's reading or else from its rating."""
    measured_w = _fresh_power_w(reading, now)
    may_run = _may_run(load, state, reading, now)
    is_appliance = load.name in state.appliances
    if not may_run:
        power_w = 0.0
    elif measured_w is not None:
        power_w = measured_w
    else:
        # An appliance heats for only a part of its cycle.
        power_w = 0.0 if is_appliance else _presume_heater_w(load, reading)
    per_watt = amps_per_watt(load, voltage_v)

    def flow_at(watts: float) -> Flow:
        return Flow(watts, tuple(watts * amps for amps in per_watt))

    drawn = flow_at(power_w)
    offered = flow_at(max(load.power_w, power_w) if may_run else 0.0)
    are_lines_known = bool(load.lines) or load.power_w > _MAX_ONE_PHASE_W
    return Draw(
        least=drawn if are_lines_known else Flow(power_w, NO_FLOW.currents_a),
        most=offered if measured_w is None and is_appliance else drawn,
        offered=offered,
        unknown_phase_a=0.0 if are_lines_known else drawn.currents_a[0],
        presumed=drawn if measured_w is None else NO_FLOW,
        claimed={load.name: drawn} if may_run and measured_w is not None else {},
    )


def _fresh_power_w(reading: SwitchReading | Offline, now: float) -> float | None:
    if isinstance(reading, SwitchReading) and abs(now - reading.power_at) < _PLUG_READING_HOLDS_S:
        return reading.power_w
    return None


def _presume_heater_w(heater: Heater | Appliance, reading: SwitchReading | Offline) -> float:
    """Returns its rating, or its last reading if that is less. Power wrongly presumed would pass for sun."""
    last_w = reading.power_w if isinstance(reading, SwitchReading) else None
    return heater.power_w if last_w is None else min(last_w, heater.power_w)


def _may_run(
    load: Heater | Appliance, state: HomeState, reading: SwitchReading | Offline, now: float
) -> bool:
    """Returns whether the load may be drawing power that is set aside for it, and so is no base load."""
    if isinstance(load, Appliance) and (appliance := state.appliances.get(load.name)):
        return appliance.phase in ("asking", "running") or may_be_washing_unseen(
            load, appliance, reading, now
        )
    heater = state.heaters.get(load.name)
    return heater is None or heater.on or heater.stuck
