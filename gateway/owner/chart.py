"""The last day and what is known of the time ahead, as JSON for the page's chart."""

from collections.abc import Iterable

from gateway.core.limits.timeline import overlapping
from gateway.core.model.localtime import iso
from gateway.core.settings import Home
from gateway.core.step import Inputs
from gateway.journal.usage import BIN_S, SHOWN_S, Bin
from gateway.owner.commands import Json

_AHEAD_S = 3 * 86400.0


def chart_of(home: Home, inputs: Inputs, bins: Iterable[Bin], now: float) -> Json:
    def span(start: float, end: float) -> Json:
        return {"start": iso(round(start), home.zone), "end": iso(round(end), home.zone)}

    since, until, timeline = now - SHOWN_S, now + _AHEAD_S, inputs.ledger.timeline
    first = since - since % BIN_S + BIN_S
    by_start = {one.start: one for one in bins}
    shown = [by_start.get(first + index * BIN_S) for index in range(int(SHOWN_S / BIN_S))]
    return {
        "at": iso(round(now), home.zone),
        "start": iso(first, home.zone),
        "step_s": BIN_S,
        "powers_w": {
            name: [mean_w and round(mean_w) for one in shown for mean_w in [one and one.mean_w(name)]]
            for name in (*inputs.chargers, *inputs.switches)
        },
        "limits": [
            span(limit.start, limit.end) | {"limit_w": limit.limit_w}
            for limit in timeline[overlapping(timeline, since, until)]
            if home.contract is None or limit.limit_w < home.contract.max_power_w
        ],
        "prices": [
            span(start, end) | {"price": round(price, 5)}
            for start, end, price in inputs.prices.between(since, until)
            if price is not None
        ],
    }
