"""One step over the whole house: (state, readings, limits, now) to (state, commands, when to look again)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf

from gateway.core import appliance, charging, heater
from gateway.core.appliance import ApplianceState
from gateway.core.bidding import Market, bids
from gateway.core.broadcasts import Broadcasts
from gateway.core.charge import ChargerState, observe
from gateway.core.heater import HeaterState
from gateway.core.ladder import OFF, highest_within
from gateway.core.ledger import Ledger
from gateway.core.limits import Limit, in_force, next_change
from gateway.core.outlook import Outlook, outlook
from gateway.core.planning import Problem
from gateway.core.readings import ChargerCommand, Offline, Reading, SwitchCommand, SwitchReading, Temperature
from gateway.core.settings import Home
from gateway.core.sharing import Claim, share
from gateway.core.state import HomeState, closed_between
from gateway.core.worstcase import Rivals

# Where there is not room for every load's least power, they take turns of this length.
_TURN_S = 1800.0


@dataclass(frozen=True, slots=True)
class Inputs:
    ledger: Ledger
    chargers: Mapping[str, Reading | Offline]
    switches: Mapping[str, SwitchReading | Offline] = field(default_factory=dict)
    temperatures: Mapping[str, Temperature] = field(default_factory=dict)
    broadcasts: Broadcasts = field(default_factory=Broadcasts)


@dataclass(frozen=True, slots=True)
class Step:
    now: float
    state: HomeState
    limit: Limit | None
    chargers: Mapping[str, ChargerCommand]
    switches: Mapping[str, SwitchCommand]
    look_again: float
    problems: Mapping[str, Problem | None]


def step(home: Home, state: HomeState, inputs: Inputs, now: float) -> Step:
    limit = in_force(inputs.ledger.timeline, now)
    room_w, cause = _room(home, limit)
    appliances, heaters, claims, due = _switched_bids(home, state, inputs, now)
    rivals = Rivals(
        sum(appliance.peak_w(one, appliances[one.name]) for one in home.appliances),
        sum(appliance.may_take_wh(one, appliances[one.name], now) for one in home.appliances),
    )
    stuck_w = sum(claims[one.name].stuck_w for one in home.heaters)
    market = Market(
        inputs.ledger, inputs.broadcasts, state.seed, room_w, _room(home, None)[0], rivals, stuck_w, now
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
    rungs = dict(zip(claims, share(room_w, list(claims.values()), turn), strict=True))
    starved = any(rungs[name] < claim.floor for name, claim in claims.items())

    switches, chargers, states, moments = {}, {}, {}, [due, next_change(inputs.ledger.timeline, now)]
    for machine in home.appliances:
        name = machine.name
        appliances[name], switches[name], due = appliance.conclude(
            machine, appliances[name], rungs[name] != OFF, room_w, cause, now
        )
        moments.append(due)
    for load in home.heaters:
        name = load.name
        heaters[name], switches[name], due = heater.conclude(
            load, heaters[name], rungs[name] != OFF, room_w, cause, now
        )
        moments.append(due)
    for bid in offers:
        allowed = highest_within(bid.ladder.claims_w, room_w)
        charge, chargers[bid.name], due = charging.conclude(
            bid.wish, bid.state.charge, bid.ladder, rungs[bid.name], allowed, cause, now
        )
        states[bid.name] = replace(bid.state, charge=charge)
        moments.append(due)
    if starved and len(claims) > 1:
        moments.append(contended_since + (turn + 1) * _TURN_S)
    after = HomeState(states, heaters, appliances, (), state.seed, contended_since if starved else None)
    after = replace(after, closed=closed_between(state, after, now))
    look_again = min((at for at in moments if at > now), default=inf)
    return Step(now, after, limit, chargers, switches, look_again, {bid.name: bid.problem for bid in offers})


def outlook_of(home: Home, last: Step, name: str) -> Outlook | None:
    """Apart from `step`, since it takes longer and no command waits for it."""
    charge = last.state.chargers[name].charge
    return outlook(home, charge, last.chargers[name], last.problems[name], last.now) if charge else None


def _room(home: Home, limit: Limit | None) -> tuple[float, str]:
    """What the controlled loads may draw together, and what sets that."""
    contract = home.contract
    most_w, base_w = (contract.max_power_w, contract.base_load_w) if contract else (inf, 0.0)
    if limit and limit.limit_w <= most_w:
        return max(0.0, limit.limit_w - base_w), f"the operator's limit of {limit.limit_w / 1000:g} kW"
    return most_w - base_w, f"the contract's maximum of {most_w / 1000:g} kW"


def _switched_bids(
    home: Home, state: HomeState, inputs: Inputs, now: float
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
            machine, appliances[machine.name], inputs.switches[machine.name], _room(home, None)[0]
        )
    for load in home.heaters:
        name, before = load.name, state.heaters.get(load.name, HeaterState())
        heaters[name], changes = heater.observe(
            load, before, inputs.temperatures.get(name), inputs.broadcasts, f"{state.seed}/{name}", now
        )
        heaters[name] = heater.with_obedience(heaters[name], inputs.switches[name], now)
        claims[name], due = heater.claim(load, heaters[name], inputs.switches[name], now), min(due, changes)
    return appliances, heaters, claims, due
