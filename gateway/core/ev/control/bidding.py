"""The chargers' bids. Each car plans for what the loads that can come before it may take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

from gateway.core.ev.car import Car, as_configured
from gateway.core.ev.control.current_steps import OFF, Ladder, build_steps, highest_within
from gateway.core.ev.control.pacing import note_room
from gateway.core.ev.control.phase_choice import can_go_single, chosen
from gateway.core.ev.control.priority import Ahead, Bid, behind, making_way, urgency
from gateway.core.ev.control.programs import yielded
from gateway.core.ev.control.request import Wish, wish, wish_to_stop, wish_to_switch, wish_while_offline
from gateway.core.ev.planning.guarantee import Desire, measuring, steady_desire
from gateway.core.ev.planning.policies import Weather, desired
from gateway.core.ev.planning.threshold import NO_CONTRACT, Problem, needed_s, spare_s
from gateway.core.ev.planning.worst_case import Rivals
from gateway.core.ev.session import ChargerState, Session, fewest_phases, slowest_likely
from gateway.core.grid.capacity import Capacity, charger_lines, tightest
from gateway.core.limits.ledger import Ledger, is_broken
from gateway.core.model.prices import NO_PRICES, Prices
from gateway.core.model.readings import ChargerReading, Offline
from gateway.core.model.reasons import Reason
from gateway.core.programs.broadcasts import Broadcasts
from gateway.core.settings import Charger, Home


@dataclass(frozen=True, slots=True)
class Market:
    """What all chargers bid under."""

    ledger: Ledger
    broadcasts: Broadcasts
    seed: str
    capacity: Capacity
    # Loads other than chargers: what may be taken for a while, and what is taken until further notice.
    rivals: Rivals
    stuck_w: float
    now: float
    prices: Prices = NO_PRICES
    # What the chargers together could take without buying any. None where there is no grid meter.
    surplus_w: float | None = None
    clock_in_doubt: bool = False
    # What each heater takes as long as no deadline needs it.
    heaters_w: tuple[float, ...] = ()


def with_policy(charger: Charger, own: ChargerState) -> Charger:
    return replace(charger, policy=own.policy) if own.policy else charger


def bids(
    home: Home, seen: Mapping[Charger, tuple[ChargerState, ChargerReading | Offline]], market: Market
) -> list[Bid]:
    """Earliest deadline first."""
    in_order = sorted(seen.items(), key=lambda item: urgency(item[1][0]))
    found = _in_turn(home, in_order, market, 0)
    return (
        _in_turn(home, in_order, market, flat_out_count) if (flat_out_count := making_way(found)) else found
    )


def _in_turn(
    home: Home,
    in_order: Sequence[tuple[Charger, tuple[ChargerState, ChargerReading | Offline]]],
    market: Market,
    flat_out_count: int,
) -> list[Bid]:
    """The first `flat_out_count` cars charge flat out."""
    surplus_w = market.surplus_w
    if surplus_w is not None:
        surplus_w -= sum(
            reading.power_w
            for charger, (own, reading) in in_order
            if isinstance(reading, ChargerReading) and (own.policy or charger.policy) != "solar"
        )
    ahead = Ahead(market.rivals, market.rivals, market.stuck_w, surplus_w, ())
    found: list[Bid] = []
    for configured, (own, reading) in in_order:
        charger = with_policy(configured, own)
        found.append(_bid(home, charger, own, reading, market, ahead, len(found) < flat_out_count))
        if len(found) < len(in_order):
            ahead = behind(ahead, charger, found[-1])
    return found


def _bid(
    home: Home,
    charger: Charger,
    own: ChargerState,
    reading: ChargerReading | Offline,
    market: Market,
    ahead: Ahead,
    makes_way: bool,
) -> Bid:
    capacity, now, problem = market.capacity, market.now, None
    car = own.session.car if own.session else as_configured(charger)
    ladder = build_steps(charger, car, capacity.most_w)
    if session := own.session:
        has_room = highest_within(ladder.claims_w, capacity.power_w) != OFF
        session = replace(session, pacing=note_room(session.pacing, has_room, charger.min_pause_s, now))
        own = replace(own, session=session)
        if problem := _problem(
            home, charger, own, session, market, ahead, _planned_car(charger, own, session)
        ):
            problem = replace(problem, makes_way=True) if makes_way else problem
    if isinstance(reading, Offline):
        wished = wish_while_offline(charger, own, ladder, reading, capacity.is_limited, now)
    else:
        own, wished = _wish(home, charger, own, reading, ladder, problem, market, ahead, makes_way)
    if own.phase_state.wanted:
        wished = replace(wished, command=replace(wished.command, phases=own.phase_state.wanted))
    if home.mains:
        amps_per_watt = tuple(
            on / car.phases / car.peak_volts for on in charger_lines(charger, car.phases) * 2
        )
        wished = replace(wished, claim=replace(wished.claim, amps_per_watt=amps_per_watt))
    if isinstance(reading, ChargerReading) and wished.claim.stuck_w > max(
        0.0, tightest(capacity, wished.claim)[0]
    ):
        wished = wish_to_stop(wished)
    return Bid(charger.name, own, ladder, problem, wished)


def _wish(
    home: Home,
    charger: Charger,
    own: ChargerState,
    reading: ChargerReading,
    ladder: Ladder,
    problem: Problem | None,
    market: Market,
    ahead: Ahead,
    makes_way: bool,
) -> tuple[ChargerState, Wish]:
    """The policy's desire, raised by the guarantee, and lowered again by DDLS or PDR if there is time."""
    session, desire, now, surplus_w = own.session, None, market.now, ahead.surplus_w
    on_fewer_s = _spare_on_fewer_phases_s(home, charger, own, market, ahead)
    if session:
        phases = 1 if can_go_single(charger, own, reading) else session.car.phases
        weather = Weather(market.prices, surplus_w, charger.min_current_a * phases * session.car.peak_volts)
        session, desire = desired(charger, session, ladder, problem, weather, now)
        if market.clock_in_doubt and session.target:
            desire = replace(steady_desire(charger, ladder), fallback=Reason("fallback_clock"))
        elif makes_way and desire.rung < ladder.top:
            reason = Reason("making_way")
            desire = Desire(ladder.top, reason, fallback=desire.fallback)
        elif problem and desire.can_wait:
            desire = measuring(desire, problem, on_fewer_s)
    wished = wish(charger, session, reading, ladder, problem, home.contract is not None, now, desire)
    if session:
        seed = f"{market.seed}/{charger.name}"
        session, wished = yielded(charger, session, wished, ladder, problem, market.broadcasts, seed, now)
        own = replace(own, session=session)
    if desire and desire.fallback:
        wished = replace(wished, fallback=desire.fallback)
    if charger.phase_switch is None and own.phase_state.wanted is None:
        return own, wished
    phase_state, due = chosen(
        charger, own, reading, problem, market.capacity.power_w, surplus_w, on_fewer_s, now
    )
    if phase_state.asked_at is not None:
        wished = wish_to_switch(wished, phase_state.wanted)
    return replace(own, phase_state=phase_state), replace(wished, look_again=min(wished.look_again, due))


def _planned_car(charger: Charger, own: ChargerState, session: Session) -> Car:
    return slowest_likely(own, session) if charger.may_wait else own.phase_state.whole_car or session.car


def _spare_on_fewer_phases_s(
    home: Home, charger: Charger, own: ChargerState, market: Market, ahead: Ahead
) -> float:
    """Leaving out the phases on which not even charging flat out would be on time."""
    session, least_s = own.session, inf
    if session and charger.may_wait and session.ready_at is None:
        car = slowest_likely(own, session)
        for phases in range(fewest_phases(own, session, charger), car.phases):
            slow = _problem(home, charger, own, session, market, ahead, replace(car, phases=phases))
            if slow and needed_s(slow, slow.ladder.top) <= slow.target.deadline - slow.now:
                least_s = min(least_s, spare_s(slow))
    return least_s


def _problem(
    home: Home, charger: Charger, own: ChargerState, session: Session, market: Market, ahead: Ahead, car: Car
) -> Problem | None:
    may_wait, capacity, rivals = charger.may_wait, market.capacity, ahead.rivals
    contract = home.contract or (NO_CONTRACT if may_wait else None)
    if market.clock_in_doubt or not (contract and session.target):
        return None
    if home.contract and is_broken(market.ledger, contract, market.now):
        return None
    lines = charger_lines(charger, car.phases)
    fused_a = min(amps for amps, on in zip(capacity.planned_a, lines, strict=True) if on)
    if may_wait and car.ceiling_w and (fewest := fewest_phases(own, session, charger)) < car.phases:
        # If it is slow for want of phases, the fuse slows it further.
        car = replace(car, ceiling_w=min(car.ceiling_w, fewest * charger.voltage_v * fused_a))
    room_w = capacity.planned_w - ahead.stuck_w
    if may_wait and fused_a - ahead.on_a_phase.peak_w / charger.voltage_v < charger.max_current_a:
        # Under a tight fuse, an amp that a rival takes on one phase costs the car one on each of its own.
        room_w = min(room_w, fused_a * car.phases * car.peak_volts)
        rivals = Rivals(
            max(rivals.peak_w, ahead.on_a_phase.peak_w * car.phases),
            max(rivals.energy_wh, ahead.on_a_phase.energy_wh * car.phases),
        )
    # What a plan may count on is the lower part of the car's ladder.
    within = replace(charger, max_current_a=fused_a) if fused_a < charger.max_current_a else charger
    sure = build_steps(within, car, room_w)
    if not sure.currents_a:
        return None
    timeline, likely = market.ledger.timeline, (ahead.shares, market.heaters_w)
    return Problem(contract, timeline, charger, session, session.target, sure, market.now, rivals, *likely)
