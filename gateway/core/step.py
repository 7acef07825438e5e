"""One decision for the whole house: from the state, the readings and the limits to a command for each load.

`step` is a pure function, and the only way in which time passes in the core. It goes through these stages:

1. Work out the capacity: what the limit and the fuse leave (`grid/capacity.py`).
2. Let each load claim a part of it (`switched/`, and `ev/control/chargers.py` for the cars).
3. Share the capacity among the claims (`grid/allocation.py`).
4. Turn each grant into a command with a reason.

A step makes no plan for a site with several chargers. `planner.py` does that beside it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import TYPE_CHECKING

from gateway.core.billing import update_bills
from gateway.core.ev.control.context import ObservedCharger, SiteConditions
from gateway.core.ev.control.current_steps import OFF
from gateway.core.ev.planning.conditions import Situation
from gateway.core.ev.planning.job import ChargeJob
from gateway.core.ev.planning.outlook import Outlook, assess_outlook
from gateway.core.ev.planning.worst_case import CompetingLoad
from gateway.core.ev.session import ChargerState, observe_charger
from gateway.core.grid.allocation import find_tightest_bound
from gateway.core.grid.base_load import BaseLoad, find_meter_problem, forget_since_freeze, update_base_load
from gateway.core.grid.capacity import Capacity, compute_capacity, raise_safe_current
from gateway.core.grid.claim import Claim
from gateway.core.grid.draw import add_draws, amps_per_watt, estimate_charger_draw, estimate_switched_draw
from gateway.core.grid.meter_watch import MeterWatch, measure_chargers, watch_meter
from gateway.core.grid.nudge import apply_nudge
from gateway.core.limits.ledger import Ledger
from gateway.core.limits.timeline import Limit, in_force, next_change
from gateway.core.model.prices import NO_PRICES, Prices
from gateway.core.model.readings import (
    ChargerCommand,
    ChargerReading,
    GridReading,
    Offline,
    SwitchCommand,
    SwitchReading,
    Temperature,
)
from gateway.core.model.reasons import Reason
from gateway.core.programs.broadcasts import Broadcasts
from gateway.core.settings import Appliance, Heater, Home
from gateway.core.sharing_out import share_out
from gateway.core.state import HomeState, update_closed_tickets
from gateway.core.switched import appliance, heater
from gateway.core.switched.appliance import ApplianceState
from gateway.core.switched.heater import HeaterState

if TYPE_CHECKING:
    from gateway.core.ev.site.pressure import Sharing


@dataclass(frozen=True, slots=True)
class Inputs:
    """All that the core is told about the world. The readings are by the name of their load."""

    ledger: Ledger
    chargers: Mapping[str, ChargerReading | Offline]
    switches: Mapping[str, SwitchReading | Offline] = field(default_factory=dict)
    temperatures: Mapping[str, Temperature] = field(default_factory=dict)
    broadcasts: Broadcasts = field(default_factory=Broadcasts)
    grid: GridReading | Offline | None = None
    prices: Prices = NO_PRICES
    # Nothing can be planned on a clock that may be wrong.
    clock_in_doubt: bool = False


@dataclass(frozen=True, slots=True)
class Step:
    """The result of a decision."""

    now: float
    # To be passed to the next step.
    state: HomeState
    limit: Limit | None
    chargers: Mapping[str, ChargerCommand]
    switches: Mapping[str, SwitchCommand]
    # When the next step is due, if no input changes before.
    look_again: float
    # What each charger was planned with. The outlook and the forecast go on from there.
    problems: Mapping[str, ChargeJob | None]
    claims: Mapping[str, Claim]
    ledger: Ledger
    capacity: Capacity
    # What the site's plan goes on from. There is no sharing in a house with one charger.
    site: SiteConditions
    sharing: "Sharing | None"
    clock_in_doubt: bool = False


@dataclass(slots=True)
class _SwitchedLoads:
    """The appliances and heaters in the course of a step, by name."""

    appliances: dict[str, ApplianceState] = field(default_factory=dict)
    heaters: dict[str, HeaterState] = field(default_factory=dict)
    # In the order in which they are served.
    claims: dict[str, Claim] = field(default_factory=dict)
    commands: dict[str, SwitchCommand] = field(default_factory=dict)
    due_times: list[float] = field(default_factory=list)


def step(home: Home, state: HomeState, inputs: Inputs, now: float) -> Step:
    """Decides what each load may draw now. Returns the commands, the new state, and when to decide again."""
    # 1. The capacity.
    limit = in_force(inputs.ledger.timeline, now)
    meter_watch, meter_problem = _check_meter(home, state, inputs, now)
    meter = inputs.grid if isinstance(inputs.grid, GridReading) and not meter_problem else None
    # An appliance whose start is noticed now has a claim from now on, so it is no longer base load.
    observed = replace(state, appliances=_observe_appliances(home, state, inputs, now))
    base_load = _estimate_base_load(home, observed, inputs, meter, now)
    if meter_watch.check.problem and not state.meter_watch.check.problem:
        base_load = forget_since_freeze(base_load, now)
    capacity = compute_capacity(home, limit, base_load, meter_problem, now)
    capacity = raise_safe_current(capacity, meter_watch.retest_rise_a)

    # 2. The claims. The cars come last, since they plan with what the other loads may take.
    switched = _claim_for_switched_loads(home, observed, inputs, capacity, now)
    site = SiteConditions(
        home=home,
        now=now,
        ledger=inputs.ledger,
        broadcasts=inputs.broadcasts,
        prices=inputs.prices,
        clock_in_doubt=inputs.clock_in_doubt,
        seed=state.seed,
        capacity=capacity,
        surplus_w=_solar_surplus_w(home, base_load, capacity, inputs),
        appliances=_appliances_as_competition(home, switched, now),
        heaters=tuple(switched.claims[load.name] for load in home.heaters),
    )

    # 3. The grants, and 4. the commands.
    shared = share_out(site, _observe_chargers(home, state, inputs), switched.claims, state.contended_since)
    _command_switched_loads(home, switched, shared.granted, capacity, now)
    due_times = [*switched.due_times, *shared.due_times, next_change(inputs.ledger.timeline, now)]
    if home.mains and isinstance(inputs.grid, GridReading):
        due_times.append(inputs.grid.at + home.mains.stale_s)
    after = replace(
        state,
        chargers=update_bills(shared.chargers, state, inputs.prices, meter),
        heaters=switched.heaters,
        appliances=switched.appliances,
        contended_since=shared.contended_since,
        base_load=base_load,
        meter_watch=meter_watch,
    )
    return Step(
        now=now,
        state=replace(after, closed=update_closed_tickets(state, after, now)),
        limit=limit,
        chargers={
            name: apply_nudge(meter_watch.nudge, name, one.command) for name, one in shared.chargers.items()
        },
        switches=switched.commands,
        look_again=min((at for at in due_times if at > now), default=inf),
        problems={name: one.planned.job for name, one in shared.chargers.items()},
        claims=shared.claims,
        ledger=inputs.ledger,
        capacity=capacity,
        site=site,
        sharing=shared.sharing,
        clock_in_doubt=inputs.clock_in_doubt,
    )


def outlook_of(home: Home, last: Step, name: str) -> Outlook | None:
    """Returns whether the car at that charger will be ready on time, or None if there is no car.

    This is apart from `step` because it takes longer, and no command needs to wait for it.
    """
    session = last.state.chargers[name].session
    if session is None:
        return None
    if session.target and not session.is_finished and last.clock_in_doubt:
        return Outlook("unknown", Reason("clock_in_doubt"))
    situation = Situation(
        home=home,
        name=name,
        state=last.state.chargers[name],
        session=session,
        command=last.chargers[name],
        job=last.problems[name],
        ledger=last.ledger,
        capacity=last.capacity,
        base_load=last.state.base_load,
        claims=last.claims,
        now=last.now,
    )
    return assess_outlook(situation)


def _check_meter(
    home: Home, state: HomeState, inputs: Inputs, now: float
) -> tuple[MeterWatch, Reason | None]:
    """Returns the new watch, and why the meter cannot be relied on: it is silent, or it does not measure."""
    if home.mains is None:
        return MeterWatch(), None
    silence = find_meter_problem(home.mains, inputs.grid, now)
    reading = inputs.grid if isinstance(inputs.grid, GridReading) and not silence else None
    chargers = measure_chargers(home.chargers, state.chargers, inputs.chargers)
    watch = watch_meter(state.meter_watch, home.mains, reading, chargers, now)
    return watch, silence or watch.check.problem


def _estimate_base_load(
    home: Home, state: HomeState, inputs: Inputs, meter: GridReading | None, now: float
) -> BaseLoad:
    if home.mains is None:
        return BaseLoad()
    draws = []
    for charger in home.chargers:
        session = state.chargers[charger.name].session if charger.name in state.chargers else None
        draws.append(
            estimate_charger_draw(charger, session, inputs.chargers[charger.name], state.meter_watch.nudge)
        )
    for load in _switched_loads(home):
        draws.append(
            estimate_switched_draw(load, state, inputs.switches[load.name], home.mains.voltage_v, now)
        )
    return update_base_load(state.base_load, home.mains, meter, add_draws(draws), now)


def _switched_loads(home: Home) -> list[Heater | Appliance]:
    return [*home.heaters, *home.appliances]


def _solar_surplus_w(home: Home, base_load: BaseLoad, capacity: Capacity, inputs: Inputs) -> float | None:
    """Returns what the house would export without the cars, at its least in the last 30 s.

    It is None in a house with no grid meter. A meter that cannot be relied on counts as no sun.
    """
    if home.mains is None:
        return None
    if capacity.meter_problem or not base_load.estimates:
        return 0.0
    cars_w = sum(
        reading.power_w for reading in inputs.chargers.values() if isinstance(reading, ChargerReading)
    )
    # Heaters and appliances come before the cars, so only the cars' own draw is added back.
    return cars_w - base_load.latest_draw.most.power_w - base_load.recent_peak.power_w


def _observe_appliances(
    home: Home, state: HomeState, inputs: Inputs, now: float
) -> dict[str, ApplianceState]:
    observed = {}
    for machine in home.appliances:
        name = machine.name
        before = state.appliances.get(name, ApplianceState())
        observed[name] = appliance.observe(
            machine, before, inputs.switches[name], inputs.broadcasts, f"{state.seed}/{name}", now
        )
    return observed


def _claim_for_switched_loads(
    home: Home, state: HomeState, inputs: Inputs, capacity: Capacity, now: float
) -> _SwitchedLoads:
    """Returns their states and their claims. The appliances in `state` have seen their readings.

    Appliances that run stand first, then those that have waited longest, then the heaters.
    """
    switched = _SwitchedLoads(appliances=dict(state.appliances))

    def place_in_line(machine: Appliance) -> tuple[bool, float]:
        observed = switched.appliances[machine.name]
        return observed.phase != "running", observed.since

    for machine in sorted(home.appliances, key=place_in_line):
        name = machine.name
        switched.claims[name] = appliance.make_claim(
            machine, switched.appliances[name], inputs.switches[name], capacity.most_w, now
        )

    pdr_changes_at = inf
    for load in home.heaters:
        name = load.name
        heater_state = state.heaters.get(name, HeaterState())
        heater_state, due = heater.follow_pdr(
            load, heater_state, inputs.temperatures.get(name), inputs.broadcasts, f"{state.seed}/{name}", now
        )
        switched.heaters[name] = heater.detect_stuck(heater_state, inputs.switches[name], now)
        switched.claims[name] = heater.make_claim(load, switched.heaters[name], inputs.switches[name], now)
        pdr_changes_at = min(pdr_changes_at, due)
    switched.due_times.append(pdr_changes_at)

    if voltage_v := home.phase_voltage_v:
        for any_load in _switched_loads(home):
            per_watt = amps_per_watt(any_load, voltage_v)
            switched.claims[any_load.name] = replace(switched.claims[any_load.name], amps_per_watt=per_watt)
    return switched


def _appliances_as_competition(home: Home, switched: _SwitchedLoads, now: float) -> CompetingLoad:
    """Returns the most that the appliances can take away from a car."""
    machines = [(machine, switched.appliances[machine.name]) for machine in home.appliances]
    return CompetingLoad(
        peak_w=sum(appliance.peak_w(machine, state) for machine, state in machines),
        energy_wh=sum(appliance.may_take_wh(machine, state, now) for machine, state in machines),
    )


def _observe_chargers(home: Home, state: HomeState, inputs: Inputs) -> list[ObservedCharger]:
    observed = []
    for charger in home.chargers:
        reading = inputs.chargers[charger.name]
        before = state.chargers.get(charger.name, ChargerState())
        observed.append(
            ObservedCharger(charger, observe_charger(before, charger, reading, home.zone), reading)
        )
    return observed


def _command_switched_loads(
    home: Home, switched: _SwitchedLoads, granted: Mapping[str, int], capacity: Capacity, now: float
) -> None:
    """Fills in the commands of `switched`, and brings its states and due times up to date."""
    for machine in home.appliances:
        name = machine.name
        bound = find_tightest_bound(capacity, switched.claims[name])
        switched.appliances[name], switched.commands[name], due = appliance.make_command(
            machine, switched.appliances[name], granted[name] != OFF, bound, now
        )
        switched.due_times.append(due)
    for load in home.heaters:
        name = load.name
        bound = find_tightest_bound(capacity, switched.claims[name])
        switched.heaters[name], switched.commands[name], due = heater.make_command(
            load, switched.heaters[name], granted[name] != OFF, bound, home.zone, now
        )
        switched.due_times.append(due)
