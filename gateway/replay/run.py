"""One recorded charge through the core, with a car that behaves as configured."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf, nextafter

from gateway.core.ev.session import ChargerState, Target
from gateway.core.limits.contract import find_breaches
from gateway.core.limits.ledger import Ledger
from gateway.core.limits.timeline import Timeline, next_change, overlapping
from gateway.core.model.prices import NO_PRICES, Prices
from gateway.core.model.readings import ChargerReading
from gateway.core.settings import Home
from gateway.core.state import HomeState
from gateway.core.step import Inputs, step
from gateway.replay.files import RecordedCharge

MET_WITHIN_WH = 0.05


@dataclass(frozen=True)
class Outcome:
    battery_wh: float
    grid_wh: float
    met: bool
    ready_at: float | None
    # (time, grid power) at every change; the last is 0.
    trace: tuple[tuple[float, float], ...]


def ledger_of(home: Home, timeline: Timeline) -> Ledger:
    """Returns the ledger of these limits, with the breaches of the home's contract among them."""
    return Ledger(timeline, tuple(find_breaches(home.contract, timeline, 0.0)) if home.contract else ())


def replay_charge(
    home: Home, recorded: RecordedCharge, ledger: Ledger, prices: Prices = NO_PRICES
) -> Outcome:
    """Plays one charge on the home's first charger, with no other load.

    The core learns of each limit only when it starts, and knows all prices at once.
    """
    charger = home.chargers[0]
    home = replace(home, chargers=(charger,), heaters=(), appliances=(), mains=None)
    if ledger.timeline:
        home = replace(home, can_be_limited=True)
    # The car is known, so there is nothing to measure.
    known = ChargerState(
        next_target=Target(recorded.energy_wh, recorded.deadline), earlier_w=(charger.full_power_w,)
    )
    state = HomeState({charger.name: known})
    now = recorded.plug_in
    current_a = 0.0
    power_w = 0.0
    battery_wh = 0.0
    grid_wh = 0.0
    trace: dict[float, float] = {now: 0.0}
    while True:
        reading = ChargerReading(now, "charging" if current_a else "connected", power_w, current_a)
        last = step(
            home, state, Inputs(known_at(home, ledger, now), {charger.name: reading}, prices=prices), now
        )
        state = last.state
        command = last.chargers[charger.name]
        if command.state == "done" or now >= recorded.deadline:
            break
        if command.current_a != current_a:
            # The car follows at once, and the core sees it do so before time moves on.
            current_a = command.current_a
            power_w = round(current_a * charger.phases * charger.voltage_v, 6)
            trace[now] = power_w
            continue
        until = min(last.look_again, next_change(ledger.timeline, now), recorded.deadline)
        battery_wh += charger.efficiency.battery_w(power_w) * (until - now) / 3600
        grid_wh += power_w * (until - now) / 3600
        now = until
    if power_w:
        trace[now] = 0.0
    met = battery_wh >= recorded.energy_wh - MET_WITHIN_WH
    return Outcome(battery_wh, grid_wh, met, now if met else None, tuple(trace.items()))


def flat_out(home: Home) -> Home:
    """Returns the same house with no plan: its car takes all that the limit allows, from the start."""
    charger = replace(home.chargers[0], policy="fastest")
    # A margin longer than any stay leaves no time to spare, so nothing is ever held back.
    return replace(home, chargers=(replace(charger, margin_s=1e9),))


def cost_under(prices: Prices, outcome: Outcome) -> float | None:
    """Returns what the charge cost, or None if a price is missing."""
    total = 0.0
    for (start, power_w), (end, _) in pairwise(outcome.trace):
        if (price := prices.mean(start, end) if power_w else 0.0) is None:
            return None
        total += price * power_w * (end - start) / 3.6e6
    return round(total, 6)


def exceeds_limit(home: Home, outcome: Outcome, timeline: Timeline) -> bool:
    base_w = home.contract.base_load_w if home.contract else 0.0
    return any(
        power_w > max(0.0, limit.limit_w - base_w) + 1e-3
        for (start, power_w), (end, _) in pairwise(outcome.trace)
        for limit in timeline[overlapping(timeline, start, end)]
    )


def known_at(home: Home, ledger: Ledger, now: float) -> Ledger:
    """Returns what a gateway would know now: the last window's limits, and the latest breach."""
    window_s = home.contract.window_s if home.contract else 0.0
    known = ledger.timeline[overlapping(ledger.timeline, now - window_s, nextafter(now, inf))]
    count = bisect_right(ledger.breaches, now, key=lambda breach: breach.issued)
    return Ledger(known, ledger.breaches[max(0, count - 1) : count])
