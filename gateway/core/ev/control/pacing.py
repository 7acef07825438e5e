"""When a charger last started and stopped: what spares its contactor and the car's patience."""

from dataclasses import dataclass, replace

from gateway.core.model.moments import Moment

# By choice. Some cars refuse to charge after about ten pauses.
MOST_PAUSES = 4
_MOST_WITH_FORCED = 9


@dataclass(frozen=True, slots=True)
class Pacing:
    current_a: float = 0.0
    # When it last started or stopped; None before the first start.
    switched_at: Moment | None = None
    pauses: int = 0
    # Stops that a limit forced, and whether the present pause is one.
    interruptions: int = 0
    interrupted: bool = False
    # Since when the limit has left room to charge.
    room_since: Moment | None = None
    # The operator has sent a cut shorter than the minimum pause, which costs more time than budget.
    chopped: bool = False
    # The gateway has given this car less than the limit allowed, so it answers for the deadline.
    held_back: bool = False
    # Attempts to wake the car, and when the present one ends.
    wakes: int = 0
    waking_until: Moment = 0.0
    # How often the guarantee has ended a wait, and whether it is overruling the policy now.
    raises: int = 0
    is_raised: bool = False


def pauses_left(pacing: Pacing) -> int:
    chosen = pacing.pauses - pacing.interruptions
    return min(MOST_PAUSES - chosen, _MOST_WITH_FORCED - pacing.pauses)


def note_raise(pacing: Pacing, is_raised: bool) -> Pacing:
    if is_raised == pacing.is_raised:
        return pacing
    return replace(pacing, raises=pacing.raises + is_raised, is_raised=is_raised)


def note_room(pacing: Pacing, has_room: bool, min_pause_s: float, now: float) -> Pacing:
    if has_room == (pacing.room_since is not None):
        return pacing
    if not has_room:
        return replace(pacing, room_since=None)
    cut_short = pacing.interrupted and pause_left_s(pacing, min_pause_s, now) > 0
    return replace(pacing, room_since=now, chopped=pacing.chopped or cut_short)


def note_current(pacing: Pacing, current_a: float, forced: bool, now: float) -> Pacing:
    if (current_a > 0) == (pacing.current_a > 0):
        return pacing if current_a == pacing.current_a else replace(pacing, current_a=current_a)
    interrupted = forced and current_a == 0
    pacing = replace(
        pacing, pauses=pacing.pauses + (current_a == 0), interruptions=pacing.interruptions + interrupted
    )
    return replace(pacing, current_a=current_a, switched_at=now, interrupted=interrupted)


def pause_left_s(pacing: Pacing, min_pause_s: float, now: float) -> float:
    if pacing.current_a > 0 or pacing.switched_at is None:
        return 0.0
    return max(0.0, pacing.switched_at + min_pause_s - now)


def in_minimum_run(pacing: Pacing, min_run_s: float, now: float) -> bool:
    return pacing.current_a > 0 and pacing.switched_at is not None and now < pacing.switched_at + min_run_s
