"""One step over the whole house: (state, readings, limits, now) to (state, commands, when to look again)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf

from gateway.core.ev.control import request
from gateway.core.ev.control.bidding import Market, bids
from gateway.core.ev.control.current_steps import OFF, Ladder, highest_within
from gateway.core.ev.cost import charged, imagined
from gateway.core.ev.planning.outlook import Outlook, outlook
from gateway.core.ev.planning.threshold import Problem
from gateway.core.ev.planning.worst_case import Rivals
from gateway.core.ev.session import ChargerState, Session, observe
from gateway.core.grid import base_load
from gateway.core.grid.allocation import Claim, share
from gateway.core.grid.base_load import BaseLoad
from gateway.core.grid.capacity import Capacity, amps_per_watt, compute_capacity, drawn, tightest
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
from gateway.core.state import HomeState, closed_between
from gateway.core.switched import appliance, heater
from gateway.core.switched.appliance import ApplianceState
from gateway.core.switched.heater import HeaterState

# Where there is not room for every load's least power, they take turns of this length.
_TURN_S = 1800.0


@dataclass(frozen=True, slots=True)
class Inputs:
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
    now: float
    state: HomeState
    limit: Limit | None
    chargers: Mapping[str, ChargerCommand]
    switches: Mapping[str, SwitchCommand]
    look_again: float
    problems: Mapping[str, Problem | None]
    capacity: Capacity
    clock_in_doubt: bool = False


def step(home: Home, state: HomeState, inputs: Inputs, now: float) -> Step:
    limit = in_force(inputs.ledger.timeline, now)
    house, capacity = _room(home, state, inputs, limit, now)
    appliances, heaters, claims, due = _switched_bids(home, state, inputs, capacity, now)
    rivals = Rivals(
        sum(appliance.peak_w(one, appliances[one.name]) for one in home.appliances),
        sum(appliance.may_take_wh(one, appliances[one.name], now) for one in home.appliances),
    )
    stuck_w = sum(claims[one.name].stuck_w for one in home.heaters)
    market = Market(
        inputs.ledger,
        inputs.broadcasts,
        state.seed,
        capacity,
        rivals,
        stuck_w,
        now,
        inputs.prices,
        _surplus_w(home, house, capacity, inputs),
        inputs.clock_in_doubt,
        tuple(one.cost_w(one.want) - one.stuck_w for one in (claims[load.name] for load in home.heaters)),
    )
    seen = {
        one: (observe(state.chargers.get(one.name, ChargerState()), one, reading, home.zone), reading)
        for one in home.chargers
        for reading in [inputs.chargers[one.name]]
    }
    offers = bids(home, seen, market)
    claims |= {bid.name: bid.wish.claim for bid in offers}

    contended_since = now if state.contended_since is None else state.contended_since
    turn = int((now - contended_since) // _TURN_S)
    fused = (capacity.currents_a, capacity.headroom_w, capacity.headroom_a) if home.mains else ()
    rungs = dict(zip(claims, share(capacity.power_w, list(claims.values()), turn, *fused), strict=True))
    starved = any(rungs[name] < claim.floor for name, claim in claims.items())

    switches, chargers, states, moments = {}, {}, {}, [due, next_change(inputs.ledger.timeline, now)]
    for machine in home.appliances:
        name = machine.name
        appliances[name], switches[name], due = appliance.conclude(
            machine, appliances[name], rungs[name] != OFF, *tightest(capacity, claims[name]), now
        )
        moments.append(due)
    for load in home.heaters:
        name = load.name
        heaters[name], switches[name], due = heater.conclude(
            load, heaters[name], rungs[name] != OFF, *tightest(capacity, claims[name]), now
        )
        moments.append(due)
    for bid in offers:
        room_w, cause = tightest(capacity, bid.wish.claim)
        allowed = highest_within(bid.ladder.claims_w, room_w)
        session, chargers[bid.name], due = request.conclude(
            bid.wish, bid.state.session, bid.ladder, rungs[bid.name], allowed, cause, now
        )
        if session and (session.bill or inputs.prices.starts):
            cars_w = sum(own.session.tally.power_w or 0.0 for own in state.chargers.values() if own.session)
            session = _billed(
                state.chargers.get(bid.name), session, bid.ladder, allowed, inputs, capacity, cars_w
            )
        states[bid.name] = replace(bid.state, session=session)
        moments.append(due)
    if starved and len(claims) > 1:
        moments.append(contended_since + (turn + 1) * _TURN_S)
    after = HomeState(
        states, heaters, appliances, (), state.seed, contended_since if starved else None, house, state.stamp
    )
    after = replace(after, closed=closed_between(state, after, now))
    if home.mains and isinstance(inputs.grid, GridReading):
        moments.append(inputs.grid.at + home.mains.stale_s)
    look_again = min((at for at in moments if at > now), default=inf)
    problems = {bid.name: bid.problem for bid in offers}
    return Step(now, after, limit, chargers, switches, look_again, problems, capacity, inputs.clock_in_doubt)


def outlook_of(home: Home, last: Step, name: str) -> Outlook | None:
    """Apart from `step`, since it takes longer and no command waits for it."""
    session = last.state.chargers[name].session
    if session and session.target and session.ready_at is None and last.clock_in_doubt:
        return Outlook("unknown", Reason("clock_in_doubt"))
    return outlook(home, session, last.chargers[name], last.problems[name], last.now) if session else None


def _room(
    home: Home, state: HomeState, inputs: Inputs, limit: Limit | None, now: float
) -> tuple[BaseLoad, Capacity]:
    house, meter_problem = BaseLoad(), None
    if home.mains:
        meter_problem = base_load.meter_problem(home.mains, inputs.grid, now)
        reading = inputs.grid if isinstance(inputs.grid, GridReading) and not meter_problem else None
        draw = drawn(home, home.mains.voltage_v, state, inputs.chargers, inputs.switches, now)
        house = base_load.observe(state.base_load, home.mains, reading, draw, now)
    return house, compute_capacity(home, limit, house, meter_problem, now)


def _surplus_w(home: Home, house: BaseLoad, capacity: Capacity, inputs: Inputs) -> float | None:
    """The least of the last half minute. The other loads come before the cars."""
    if home.mains is None:
        return None
    if capacity.meter_problem or not house.estimates:
        return 0.0
    cars_w = sum(one.power_w for one in inputs.chargers.values() if isinstance(one, ChargerReading))
    return cars_w - house.draws[-1][1].most[0] - house.base[0]


def _billed(
    before: ChargerState | None,
    session: Session,
    ladder: Ladder,
    allowed: int,
    inputs: Inputs,
    capacity: Capacity,
    cars_w: float,
) -> Session:
    earlier, tally = before and before.session, session.tally
    since = earlier.tally if earlier and earlier.plugged_in == session.plugged_in else tally
    sun_w = own_sun_w = 0.0
    if isinstance(inputs.grid, GridReading) and not capacity.meter_problem:
        own_w = since.power_w or 0.0
        sun_w = own_w - inputs.grid.power_w
        # Cars that charge together share the sun by their power.
        own_sun_w = (cars_w - inputs.grid.power_w) * own_w / cars_w if cars_w > own_w else sun_w
    bill = charged(session.bill, since, tally, inputs.prices, own_sun_w)
    if allowed != OFF:
        goal_wh = session.target.energy_wh if session.target else tally.battery_wh
        flat_out = (ladder.draws_w[allowed], ladder.gains_w[allowed])
        bill = imagined(bill, (since.at, tally.at), goal_wh, *flat_out, inputs.prices, sun_w)
    return replace(session, bill=bill)


def _switched_bids(
    home: Home, state: HomeState, inputs: Inputs, capacity: Capacity, now: float
) -> tuple[dict[str, ApplianceState], dict[str, HeaterState], dict[str, Claim], float]:
    """Appliances that run stand first, then those that have waited longest, then the heaters."""
    appliances, heaters, claims, due = {}, {}, {}, inf
    for machine in home.appliances:
        name, own = machine.name, state.appliances.get(machine.name, ApplianceState())
        appliances[name] = appliance.observe(
            machine, own, inputs.switches[name], inputs.broadcasts, f"{state.seed}/{name}", now
        )
    for machine in sorted(
        home.appliances, key=lambda one: (appliances[one.name].phase != "running", appliances[one.name].since)
    ):
        claims[machine.name] = appliance.claim(
            machine, appliances[machine.name], inputs.switches[machine.name], capacity.most_w
        )
    for load in home.heaters:
        name, before = load.name, state.heaters.get(load.name, HeaterState())
        heaters[name], changes = heater.observe(
            load, before, inputs.temperatures.get(name), inputs.broadcasts, f"{state.seed}/{name}", now
        )
        heaters[name] = heater.with_obedience(heaters[name], inputs.switches[name], now)
        claims[name], due = heater.claim(load, heaters[name], inputs.switches[name], now), min(due, changes)
    if home.mains:
        loads: list[Heater | Appliance] = [*home.heaters, *home.appliances]
        for one in loads:
            claims[one.name] = replace(
                claims[one.name], amps_per_watt=amps_per_watt(one, home.mains.voltage_v)
            )
    return appliances, heaters, claims, due
