"""The last day and what is known of the time ahead, as JSON for the page's chart."""

from collections.abc import Iterable

from gateway.core.limits.timeline import overlapping
from gateway.core.settings import Home
from gateway.core.step import Inputs
from gateway.journal.usage import BIN_S, SHOWN_S, Bin
from gateway.owner.figures import to_the_second
from gateway.ports.status import Chart

_AHEAD_S = 3 * 86400.0


def chart_of(home: Home, inputs: Inputs, bins: Iterable[Bin], now: float) -> Chart:
    def when(at: float) -> str:
        return to_the_second(at, home.zone)

    since, until = now - SHOWN_S, now + _AHEAD_S
    timeline = inputs.ledger.timeline
    first = since - since % BIN_S + BIN_S
    by_start = {one.start: one for one in bins}
    shown = [by_start.get(first + index * BIN_S) for index in range(int(SHOWN_S / BIN_S))]
    return {
        "at": when(now),
        "start": when(first),
        "step_s": BIN_S,
        "powers_w": {
            name: [_mean_w(one, name) for one in shown] for name in (*inputs.chargers, *inputs.switches)
        },
        "limits": [
            {"start": when(limit.start), "end": when(limit.end), "limit_w": limit.limit_w}
            for limit in timeline[overlapping(timeline, since, until)]
            if home.contract is None or limit.limit_w < home.contract.max_power_w
        ],
        "prices": [
            {"start": when(start), "end": when(end), "price": round(price, 5)}
            for start, end, price in inputs.prices.between(since, until)
            if price is not None
        ],
    }


def _mean_w(one: Bin | None, load: str) -> int | None:
    mean_w = one.mean_w(load) if one else None
    return None if mean_w is None else round(mean_w)
