"""The chargers' bids. Each car plans for what the loads that can come before it may take."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

from gateway.core.broadcasts import Broadcasts
from gateway.core.car import as_configured
from gateway.core.charge import ChargerState
from gateway.core.charging import Wish, wish, wish_to_stop, wish_while_offline
from gateway.core.ladder import OFF, Ladder, highest_within, ladder_for
from gateway.core.ledger import Ledger, is_broken
from gateway.core.pacing import note_room
from gateway.core.planning import Problem
from gateway.core.readings import Offline, Reading
from gateway.core.room import Room, charger_lines, tightest
from gateway.core.settings import Charger, Home
from gateway.core.worstcase import Rivals
from gateway.core.yielding import yielded


@dataclass(frozen=True, slots=True)
class Bid:
    name: str
    state: ChargerState
    ladder: Ladder
    problem: Problem | None
    wish: Wish


@dataclass(frozen=True, slots=True)
class Market:
    """What all chargers bid under."""

    ledger: Ledger
    broadcasts: Broadcasts
    seed: str
    room: Room
    # Loads other than chargers: what may be taken for a while, and what is taken until further notice.
    rivals: Rivals
    stuck_w: float
    now: float


def bids(
    home: Home, seen: Mapping[Charger, tuple[ChargerState, Reading | Offline]], market: Market
) -> list[Bid]:
    """Earliest deadline first."""
    ledger, now, rivals, stuck_w = market.ledger, market.now, market.rivals, market.stuck_w
    contract = home.contract if home.contract and not is_broken(ledger, home.contract, now) else None
    room, found = market.room, []
    for charger, (own, reading) in sorted(seen.items(), key=lambda item: _urgency(item[1][0])):
        charge, problem = own.charge, None
        car = charge.car if charge else as_configured(charger)
        lines = charger_lines(charger, car.phases)
        ladder = ladder_for(charger, car, room.most_w)
        # What a plan may count on is the lower part of the same ladder.
        fused_a = min(amps for amps, on in zip(room.planned_a, lines, strict=True) if on)
        within = replace(charger, max_current_a=fused_a) if fused_a < charger.max_current_a else charger
        sure = ladder_for(within, car, room.planned_w - stuck_w)
        if charge:
            has_room = highest_within(ladder.claims_w, room.power_w) != OFF
            charge = replace(charge, pacing=note_room(charge.pacing, has_room, charger.min_pause_s, now))
            if contract and charge.target and sure.currents_a:
                problem = Problem(
                    contract, ledger.timeline, charger, charge, charge.target, sure, now, rivals
                )
        if isinstance(reading, Offline):
            wished = wish_while_offline(charger, own, ladder, reading, room.is_limited, now)
        else:
            wished = wish(charger, charge, reading, ladder, problem, home.contract is not None, now)
            if charge:
                seed = f"{market.seed}/{charger.name}"
                charge, wished = yielded(
                    charger, charge, wished, ladder, problem, market.broadcasts, seed, now
                )
                own = replace(own, charge=charge)
        if home.mains:
            amps_a_watt = tuple(on / car.phases / car.peak_volts for on in lines * 2)
            wished = replace(wished, claim=replace(wished.claim, amps_a_watt=amps_a_watt))
        if isinstance(reading, Reading) and wished.claim.stuck_w > max(0.0, tightest(room, wished.claim)[0]):
            wished = wish_to_stop(wished)
        found.append(Bid(charger.name, own, ladder, problem, wished))
        if len(found) < len(seen):
            stuck_w += wished.claim.stuck_w
            rivals += _as_rival(charger, own, ladder)
    return found


def _urgency(state: ChargerState) -> float:
    """An empty charger stands first: it asks for nothing, but its car may come with the earliest deadline."""
    charge = state.charge
    if charge is None:
        return -inf
    return charge.target.deadline if charge.target and not charge.conduct.stalled else inf


def _as_rival(charger: Charger, state: ChargerState, ladder: Ladder) -> Rivals:
    expected = state.next_target or charger.usual
    missing_wh = state.charge.missing_wh if state.charge else expected.energy_wh if expected else 0.0
    if not 0 < missing_wh < inf or not ladder.currents_a:
        return Rivals()
    worst_ratio = max(
        claim_w / gain_w for claim_w, gain_w in zip(ladder.claims_w, ladder.gains_w, strict=True)
    )
    return Rivals(ladder.claims_w[-1], missing_wh * worst_ratio)
