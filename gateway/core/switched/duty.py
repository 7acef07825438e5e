"""A share of power as a share of time, for a load that is either on or off.

The ideal is one block of each period off, at a random offset. Where minimum times keep the load from
following it, the difference is carried as a debt, so that the mean holds.
"""

from dataclasses import dataclass
from math import inf

from gateway.core.model.moments import Moment
from gateway.core.programs.pdr import Period

_NOISE_S = 1e-3


@dataclass(frozen=True, slots=True)
class Duty:
    at: Moment = 0.0
    off: bool = False
    switched_at: Moment | None = None
    ideally_off: bool = False
    # Time that it should have been off and was not.
    debt_s: float = 0.0
    # It goes off once the debt is this share of a minimum pause. Being random, that rounds without bias.
    debt_threshold: float | None = None


def advance(
    duty: Duty, period: Period | None, min_on_s: float, min_off_s: float, now: float
) -> tuple[Duty, float]:
    """Returns the duty at `now`, and when to look again."""
    debt_s = _update_debt_s(duty, period, min_on_s + min_off_s, now)
    ideally_off, ideal_changes_at = _ideal(period, now) if period else (False, inf)

    debt_threshold = duty.debt_threshold
    if period and debt_threshold is None:
        # The low digits of the period's random number serve as a second one.
        debt_threshold = period.chance * 1024 % 1
    is_whole_pause = period is not None and period.share == 0 and period.end - period.start >= min_off_s - 1
    off_at_debt_s = 0.0 if is_whole_pause else (debt_threshold or 0.0) * min_off_s

    should_be_off = ideally_off or debt_s > _NOISE_S
    if not duty.off and debt_s < off_at_debt_s - _NOISE_S:
        should_be_off = False

    off = duty.off
    switched_at = duty.switched_at
    may_switch_at = -inf if switched_at is None else switched_at + (min_off_s if off else min_on_s)
    if should_be_off != off and now >= may_switch_at:
        off = should_be_off
        switched_at = now
        may_switch_at = now + (min_off_s if off else min_on_s)
    if period is None and not off and not should_be_off:
        debt_s = 0.0
        debt_threshold = None

    # While the load differs from the ideal, the debt moves: to nothing if it is off, else to the threshold.
    debt_due_at = inf
    if off != ideally_off:
        debt_due_at = now + (debt_s if off else off_at_debt_s - debt_s)
    look_again = min((at for at in (ideal_changes_at, may_switch_at, debt_due_at) if at > now), default=inf)
    return Duty(now, off, switched_at, ideally_off, debt_s, debt_threshold), look_again


def is_owed(duty: Duty) -> bool:
    """Returns whether the signal still asks for the load to be off, and not just its minimum pause."""
    return duty.ideally_off or duty.debt_s > _NOISE_S


def _update_debt_s(duty: Duty, period: Period | None, most_s: float, now: float) -> float:
    """Returns the debt at `now`, within `most_s` either way. An exemption clears it."""
    if period and period.exemption:
        return 0.0
    elapsed_s = max(0.0, now - duty.at)
    debt_s = duty.debt_s
    if duty.ideally_off and not duty.off:
        debt_s += elapsed_s
    elif duty.off and not duty.ideally_off:
        debt_s -= elapsed_s
    return max(-most_s, min(most_s, debt_s))


def _ideal(period: Period, now: float) -> tuple[bool, float]:
    """Returns whether the load is ideally off now, and when that changes.

    The block wraps round the period, so that every moment is equally likely to be off.
    """
    if period.share in (0, 1):
        return period.share == 0, period.end
    length_s = period.end - period.start
    off_at = period.start + period.chance * length_s
    on_at = period.start + (period.chance + 1 - period.share) % 1 * length_s
    is_off = off_at <= now < on_at if off_at < on_at else not on_at <= now < off_at
    return is_off, min(at for at in (off_at, on_at, period.end) if at > now)
