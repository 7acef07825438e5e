"""When a charger last started and stopped. Too many switches wear its contactor, and upset some cars."""

from dataclasses import dataclass, replace

from gateway.core.model.moments import Moment

# Some cars refuse to charge after about ten pauses.
MAX_CHOSEN_PAUSES = 4
_MAX_PAUSES = 9


@dataclass(frozen=True, slots=True)
class Pacing:
    # The set-point that was last commanded.
    current_a: float = 0.0
    # When it last started or stopped; None before the first start.
    switched_at: Moment | None = None
    pauses: int = 0
    # How many of the pauses a limit forced, and whether the present pause is one.
    interruptions: int = 0
    interrupted: bool = False
    # Since when the limit has allowed at least the lowest current.
    can_charge_since: Moment | None = None
    # The operator has sent a cut shorter than the minimum pause, which costs more time than budget.
    had_short_cut: bool = False
    # The gateway has given this car less than the limit allowed, so it answers for the deadline.
    held_back: bool = False
    # Attempts to wake the car, and when the present one ends.
    wakes: int = 0
    waking_until: Moment = 0.0
    # How often the guarantee has ended a wait, and whether it is overruling the policy now.
    raises: int = 0
    is_raised: bool = False
    # Whether the deadlines of all the site's cars keep it flat out now.
    is_pressed: bool = False


def pauses_left(pacing: Pacing) -> int:
    """Returns how many more pauses a plan may choose."""
    chosen_pauses = pacing.pauses - pacing.interruptions
    return min(MAX_CHOSEN_PAUSES - chosen_pauses, _MAX_PAUSES - pacing.pauses)


def note_raise(pacing: Pacing, is_raised: bool) -> Pacing:
    """Records whether the guarantee overrules the policy, and counts each time that it begins to."""
    if is_raised == pacing.is_raised:
        return pacing
    raises = pacing.raises + 1 if is_raised else pacing.raises
    return replace(pacing, raises=raises, is_raised=is_raised)


def note_capacity(pacing: Pacing, can_charge: bool, min_pause_s: float, now: float) -> Pacing:
    """Records whether the limit allows charging, and notices a cut that ends within the minimum pause."""
    if can_charge == (pacing.can_charge_since is not None):
        return pacing
    if not can_charge:
        return replace(pacing, can_charge_since=None)
    was_short_cut = pacing.interrupted and pause_left_s(pacing, min_pause_s, now) > 0
    return replace(pacing, can_charge_since=now, had_short_cut=pacing.had_short_cut or was_short_cut)


def note_current(pacing: Pacing, current_a: float, is_forced: bool, now: float) -> Pacing:
    """Records a set-point, and counts it if it is a stop. `is_forced` means that the car wanted more."""
    if (current_a > 0) == (pacing.current_a > 0):
        return pacing if current_a == pacing.current_a else replace(pacing, current_a=current_a)
    if current_a > 0:
        return replace(pacing, current_a=current_a, switched_at=now, interrupted=False)
    return replace(
        pacing,
        current_a=current_a,
        switched_at=now,
        pauses=pacing.pauses + 1,
        interruptions=pacing.interruptions + 1 if is_forced else pacing.interruptions,
        interrupted=is_forced,
    )


def note_offer(pacing: Pacing, missing_at: float, now: float) -> Pacing:
    """Records that the charger offers current now, and did not at `missing_at`.

    If that was after the start was commanded, as in the rest after a switch of phases, the run begins now.
    """
    is_late = pacing.current_a > 0 and pacing.switched_at is not None and missing_at > pacing.switched_at
    return replace(pacing, switched_at=now) if is_late else pacing


def pause_left_s(pacing: Pacing, min_pause_s: float, now: float) -> float:
    """Returns how much is left of the minimum pause, or 0 if the charger is not in one."""
    if pacing.current_a > 0 or pacing.switched_at is None:
        return 0.0
    return max(0.0, pacing.switched_at + min_pause_s - now)


def in_minimum_run(pacing: Pacing, min_run_s: float, now: float) -> bool:
    return pacing.current_a > 0 and pacing.switched_at is not None and now < pacing.switched_at + min_run_s
