"""One step over the whole house: (state, readings, limits, now) to (state, commands, when to look again)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf

from gateway.core.car import as_configured
from gateway.core.charge import ChargerState, observe
from gateway.core.charging import Wish, conclude, wish, wish_while_offline
from gateway.core.ladder import OFF, Ladder, highest_within, ladder_for
from gateway.core.ledger import Ledger, is_broken
from gateway.core.limits import Limit, in_force, next_change
from gateway.core.outlook import Outlook, outlook
from gateway.core.pacing import note_room
from gateway.core.planning import Problem
from gateway.core.readings import ChargerCommand, Offline, Reading, RelayCommand
from gateway.core.settings import Home, Relay
from gateway.core.sharing import Claim, share


@dataclass(frozen=True, slots=True)
class HomeState:
    chargers: Mapping[str, ChargerState] = field(default_factory=dict)
    # When each relay that is off was shed.
    shed_at: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Step:
    now: float
    state: HomeState
    limit: Limit | None
    chargers: Mapping[str, ChargerCommand]
    relays: Mapping[str, RelayCommand]
    look_again: float
    problems: Mapping[str, Problem | None]


@dataclass(frozen=True, slots=True)
class _Bid:
    name: str
    state: ChargerState
    ladder: Ladder
    problem: Problem | None
    wish: Wish


def step(
    home: Home, state: HomeState, readings: Mapping[str, Reading | Offline], ledger: Ledger, now: float
) -> Step:
    limit = in_force(ledger.timeline, now)
    room_w, cause = _room(home, limit)
    bids = _bids(home, state, readings, ledger, room_w, now)
    # Relays stand first, but have no needs: they come after every deadline and before a car's mere wish.
    claims = [_relay_claim(relay, state.shed_at.get(relay.name), now) for relay in home.relays]
    rungs = share(room_w, [*claims, *(bid.wish.claim for bid in bids)])
    look_again = next_change(ledger.timeline, now)

    relays, shed_at = {}, {}
    for relay, claim, rung in zip(home.relays, claims, rungs, strict=False):
        if rung != OFF:
            relays[relay.name] = RelayCommand("on", "there is room for it")
            continue
        shed_at[relay.name] = state.shed_at.get(relay.name, now)
        resting = claim.want == OFF and relay.power_w <= room_w
        relays[relay.name] = RelayCommand(
            "shed", "keeping the minimum pause" if resting else f"{cause} leaves no room for it"
        )
        if (rested := shed_at[relay.name] + relay.min_pause_s) > now:
            look_again = min(look_again, rested)

    chargers, states = {}, {}
    for bid, rung in zip(bids, rungs[len(claims) :], strict=True):
        allowed = highest_within(bid.ladder.claims_w, room_w)
        charge, chargers[bid.name], due = conclude(
            bid.wish, bid.state.charge, bid.ladder, rung, allowed, cause, now
        )
        states[bid.name] = replace(bid.state, charge=charge)
        look_again = min(look_again, due)
    problems = {bid.name: bid.problem for bid in bids}
    return Step(now, HomeState(states, shed_at), limit, chargers, relays, look_again, problems)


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


def _bids(
    home: Home,
    state: HomeState,
    readings: Mapping[str, Reading | Offline],
    ledger: Ledger,
    room_w: float,
    now: float,
) -> list[_Bid]:
    """Earliest deadline first; each charger plans with what the needs of those before it leave."""
    states = {
        charger: observe(
            state.chargers.get(charger.name, ChargerState()), charger, readings[charger.name], home.zone
        )
        for charger in home.chargers
    }
    contract = home.contract if home.contract and not is_broken(ledger, home.contract, now) else None
    unlimited_w, promised_w = _room(home, None)[0], 0.0
    bids = []
    for charger, own in sorted(states.items(), key=lambda item: _urgency(item[1])):
        reading, charge, problem = readings[charger.name], own.charge, None
        car = charge.car if charge else as_configured(charger)
        # What is sure to be left for it is the lower part of the same ladder.
        ladder, sure = (ladder_for(charger, car, unlimited_w - taken_w) for taken_w in (0.0, promised_w))
        if charge:
            has_room = highest_within(ladder.claims_w, room_w) != OFF
            charge = replace(charge, pacing=note_room(charge.pacing, has_room, charger.min_pause_s, now))
            if contract and charge.target and sure.currents_a:
                problem = Problem(contract, ledger.timeline, charger, charge, charge.target, sure, now)
        if isinstance(reading, Offline):
            wished = wish_while_offline(charger, own, ladder, reading, now)
        else:
            wished = wish(charger, charge, reading, ladder, problem, now)
        promised_w += wished.claim.cost_w(wished.claim.need)
        bids.append(_Bid(charger.name, own, ladder, problem, wished))
    return bids


def _urgency(state: ChargerState) -> float:
    return state.charge.target.deadline if state.charge and state.charge.target else inf


def _relay_claim(relay: Relay, shed_at: float | None, now: float) -> Claim:
    rested = shed_at is None or now >= shed_at + relay.min_pause_s
    return Claim((relay.power_w,), held=0 if shed_at is None else OFF, want=0 if rested else OFF)
