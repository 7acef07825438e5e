"""Probabilistic demand response: the share of its power that a load draws for each period of a signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import floor, inf
from random import Random

from gateway.core.model.moments import Moment
from gateway.core.model.reasons import Reason
from gateway.core.programs.broadcasts import PdrSignal

_PERIOD_S = 300.0
# A longer signal is taken as a row of periods, so that no one draw keeps a load off for hours.
_LONGEST_PERIOD_S = 900.0
MAX_PERIODS = 288


@dataclass(frozen=True, slots=True)
class PdrTerms:
    load_class: str
    # After this many periods in a row with nothing, it sits one out.
    max_in_a_row: int = 12
    # It also sits out while its mean share of the last `periods` is at most this.
    min_share: float | None = None
    periods: int = 12
    # It follows each signal late by a fixed, random part of this. By default a tenth of the period.
    stagger_s: float | None = None


@dataclass(frozen=True, slots=True)
class Period:
    start: Moment
    end: Moment
    issued: float
    share: float
    # Uniform from 0 to 1, for placing or rounding the share.
    chance: float
    # Why it takes no part, if so.
    excuse: Reason | None = None


@dataclass(frozen=True, slots=True)
class PdrState:
    period: Period | None = None
    # (end, share) of the periods before.
    past: tuple[tuple[Moment, float], ...] = ()


def drawn_share(signal: PdrSignal, uniform: float) -> float:
    if signal.scheme == "br":
        return float(uniform >= signal.z)
    if signal.scheme == "du":
        return (signal.q - floor(uniform * (signal.z + 1))) / signal.q
    return 1 - signal.z * uniform


def follow(
    state: PdrState,
    terms: PdrTerms,
    signals: Sequence[PdrSignal],
    seed: str,
    excuse: Reason | None,
    now: float,
) -> tuple[PdrState, float]:
    """The state at `now`, and when it next changes. The same seed and signal always give the same draw."""
    lateness = Random(f"{seed}/stagger").random()
    delays = [(signal, lateness * _stagger_s(terms, signal)) for signal in signals]
    edges = [edge + delay for signal, delay in delays for edge in (signal.start, signal.end)]
    covering = [
        (signal, delay) for signal, delay in delays if signal.start + delay <= now < signal.end + delay
    ]
    period, past = state.period, state.past
    newer = covering[-1] if covering and not (period and period.issued >= covering[-1][0].issued) else None
    if period and (newer or not period.start <= now < period.end):
        # A period that is corrected at once does not count twice.
        if 2 * now >= period.start + period.end:
            past = (*past, (min(now, period.end), period.share))[-max(terms.periods, terms.max_in_a_row) :]
        period = None
    if period is None and covering:
        period = _new_period(*covering[-1], terms, past, seed, now)
    if period and excuse and not period.excuse:
        period = replace(period, share=1.0, excuse=excuse)
    upcoming = [edge for edge in (*edges, period.end if period else inf) if edge > now]
    return PdrState(period, past), min(upcoming)


def _period_s(signal: PdrSignal) -> float:
    span_s = signal.end - signal.start
    return span_s if span_s <= _LONGEST_PERIOD_S else _PERIOD_S


def _stagger_s(terms: PdrTerms, signal: PdrSignal) -> float:
    return _period_s(signal) / 10 if terms.stagger_s is None else min(terms.stagger_s, _period_s(signal))


def _new_period(
    signal: PdrSignal,
    delay: float,
    terms: PdrTerms,
    past: Sequence[tuple[float, float]],
    seed: str,
    now: float,
) -> Period:
    period_s = _period_s(signal)
    start = signal.start + period_s * floor((now - delay - signal.start + 1e-4) / period_s)
    rng = Random(f"{seed}/{start!r}")
    share, chance = drawn_share(signal, rng.random()), rng.random()
    excuse = _fatigue(terms, past, start + delay, period_s)
    end = max(min(start + period_s, signal.end) + delay, now + 1e-3)
    return Period(min(now, start + delay), end, signal.issued, 1.0 if excuse else share, chance, excuse)


def _fatigue(
    terms: PdrTerms, past: Sequence[tuple[float, float]], start: float, period_s: float
) -> Reason | None:
    def last(count: int) -> list[float]:
        """A period with no signal is a full one."""
        shares = [share for end, share in past[-count:] if end > start - (count - 0.5) * period_s]
        return shares + [1.0] * (count - len(shares))

    if not any(last(terms.max_in_a_row)):
        return Reason("off_too_long", {"periods": terms.max_in_a_row})
    if terms.min_share is not None and sum(last(terms.periods)) <= terms.min_share * terms.periods:
        return Reason("share_too_low", {"share": terms.min_share})
    return None
