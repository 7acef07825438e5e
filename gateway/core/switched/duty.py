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
    patience: float | None = None


def advance(
    duty: Duty, period: Period | None, min_on_s: float, min_off_s: float, now: float
) -> tuple[Duty, float]:
    """The duty at `now`, and when to look again."""
    most_s = min_on_s + min_off_s
    debt_s = duty.debt_s + (duty.ideally_off - duty.off) * max(0.0, now - duty.at)
    debt_s = 0.0 if period and period.excuse else max(-most_s, min(most_s, debt_s))
    ideally_off, edge = _ideal(period, now) if period else (False, inf)
    patience = period.chance * 1024 % 1 if period and duty.patience is None else duty.patience
    all_off = period is not None and period.share == 0 and period.end - period.start >= min_off_s - 1
    due_s = 0.0 if all_off else (patience or 0.0) * min_off_s

    if duty.off:
        wanted_off = ideally_off or debt_s > _NOISE_S
    else:
        wanted_off = debt_s >= due_s - _NOISE_S and (ideally_off or debt_s > _NOISE_S)
    off, switched_at = duty.off, duty.switched_at
    free_at = -inf if switched_at is None else switched_at + (min_off_s if off else min_on_s)
    if wanted_off != off and now >= free_at:
        off, switched_at, free_at = wanted_off, now, now + (min_off_s if wanted_off else min_on_s)
    if period is None and not off and not wanted_off:
        debt_s, patience = 0.0, None

    settles_at = now + (debt_s if off else due_s - debt_s) if off != ideally_off else inf
    look_again = min(at for at in (edge, free_at, settles_at, inf) if at > now)
    return Duty(now, off, switched_at, ideally_off, debt_s, patience), look_again


def _ideal(period: Period, now: float) -> tuple[bool, float]:
    """The block wraps round the period, so that every moment is equally likely to be off."""
    if period.share in (0, 1):
        return period.share == 0, period.end
    length_s = period.end - period.start
    off_at = period.start + period.chance * length_s
    on_at = period.start + (period.chance + 1 - period.share) % 1 * length_s
    is_off = off_at <= now < on_at if off_at < on_at else not on_at <= now < off_at
    return is_off, min(at for at in (off_at, on_at, period.end) if at > now)
