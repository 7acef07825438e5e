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
    # Of its power, from 0 to 1.
    share: float
    # Uniform from 0 to 1, for placing or rounding the share.
    chance: float
    # Why it takes no part, if so.
    exemption: Reason | None = None


@dataclass(frozen=True, slots=True)
class PdrState:
    period: Period | None = None
    # (end, share) of the periods before.
    past: tuple[tuple[Moment, float], ...] = ()


@dataclass(frozen=True, slots=True)
class _DelayedSignal:
    """A signal as this load follows it: a little late, so that homes do not switch together."""

    signal: PdrSignal
    delay_s: float

    @property
    def start(self) -> float:
        return self.signal.start + self.delay_s

    @property
    def end(self) -> float:
        return self.signal.end + self.delay_s


def drawn_share(signal: PdrSignal, uniform: float) -> float:
    """Returns the share of its power that a load may use, for a random number from 0 to 1."""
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
    exemption: Reason | None,
    now: float,
) -> tuple[PdrState, float]:
    """Returns the state at `now`, and when it next changes.

    With an `exemption`, the load sits the period out. The same seed and signal always give the same share.
    """
    lateness = Random(f"{seed}/stagger").random()
    delayed = [_DelayedSignal(signal, lateness * _stagger_s(terms, signal)) for signal in signals]
    newest = next((each for each in reversed(delayed) if each.start <= now < each.end), None)

    period = state.period
    past = state.past
    if period:
        is_superseded = newest is not None and newest.signal.issued > period.issued
        if is_superseded or not period.start <= now < period.end:
            # A period counts only if half of it has passed, so one that is corrected at once counts once.
            if 2 * now >= period.start + period.end:
                kept_count = max(terms.periods, terms.max_in_a_row)
                past = (*past, (min(now, period.end), period.share))[-kept_count:]
            period = None
    if period is None and newest:
        period = _new_period(newest, terms, past, seed, now)
    if period and exemption and not period.exemption:
        period = replace(period, share=1.0, exemption=exemption)

    edges = [edge for each in delayed for edge in (each.start, each.end)]
    edges.append(period.end if period else inf)
    return PdrState(period, past), min(edge for edge in edges if edge > now)


def _period_s(signal: PdrSignal) -> float:
    span_s = signal.end - signal.start
    return span_s if span_s <= _LONGEST_PERIOD_S else _PERIOD_S


def _stagger_s(terms: PdrTerms, signal: PdrSignal) -> float:
    return _period_s(signal) / 10 if terms.stagger_s is None else min(terms.stagger_s, _period_s(signal))


def _new_period(
    delayed: _DelayedSignal, terms: PdrTerms, past: Sequence[tuple[float, float]], seed: str, now: float
) -> Period:
    """Returns the signal's period that covers `now`, with a share drawn at random."""
    signal = delayed.signal
    period_s = _period_s(signal)
    # The period as the operator counts it, without this load's delay.
    nominal_start = signal.start + period_s * floor((now - delayed.delay_s - signal.start + 1e-4) / period_s)
    nominal_end = min(nominal_start + period_s, signal.end)
    rng = Random(f"{seed}/{nominal_start!r}")
    share = drawn_share(signal, rng.random())
    exemption = _find_exemption(terms, past, nominal_start + delayed.delay_s, period_s)
    return Period(
        start=min(now, nominal_start + delayed.delay_s),
        end=max(nominal_end + delayed.delay_s, now + 1e-3),
        issued=signal.issued,
        share=1.0 if exemption else share,
        chance=rng.random(),
        exemption=exemption,
    )


def _find_exemption(
    terms: PdrTerms, past: Sequence[tuple[float, float]], start: float, period_s: float
) -> Reason | None:
    """Returns why the load has given enough lately and sits this period out, or None if it takes part."""

    def last_shares(count: int) -> list[float]:
        """Returns the shares of that many periods before. A period with no signal has a full share."""
        shares = [share for end, share in past[-count:] if end > start - (count - 0.5) * period_s]
        return shares + [1.0] * (count - len(shares))

    if not any(last_shares(terms.max_in_a_row)):
        return Reason("off_too_long", {"periods": terms.max_in_a_row})
    if terms.min_share is not None and sum(last_shares(terms.periods)) <= terms.min_share * terms.periods:
        return Reason("share_too_low", {"share": terms.min_share})
    return None
