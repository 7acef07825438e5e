"""Dividing what the limit leaves among the loads."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from gateway.core.ev.control.current_steps import OFF, highest_within


@dataclass(frozen=True, slots=True)
class Claim:
    """What one load asks for, as rungs of `claims_w`."""

    claims_w: tuple[float, ...] = ()
    # The rung it is on; then those for its minimum run or cycle, for its deadline, to run at all, and that
    # it would like.
    held: int = OFF
    keep: int = OFF
    need: int = OFF
    floor: int = OFF
    want: int = OFF
    drawing_w: float = 0.0
    # What it takes whatever it is told: a charger that is silent, or does not obey.
    stuck_w: float = 0.0
    # On each phase, where a fuse is watched.
    amps_per_watt: tuple[float, ...] = ()

    def cost_w(self, rung: int) -> float:
        return max(self.stuck_w, 0.0 if rung == OFF else self.claims_w[rung])


def within_w(claim: Claim, free_a: Sequence[float]) -> float:
    """The power at which it would take all that is free on one of its phases."""
    return min(
        (free / amps for free, amps in zip(free_a, claim.amps_per_watt, strict=False) if amps), default=inf
    )


def share(
    room_w: float,
    claims: Sequence[Claim],
    turn: int,
    room_a: Sequence[float] = (),
    headroom_w: float = inf,
    headroom_a: Sequence[float] = (),
) -> list[int]:
    """A rung for each claim: what it keeps, then needs, in list order; then floors, in turns; then wishes.

    `room_a` is what all may draw on each phase, and the headroom is what the meter shows to be free now.
    """
    rungs, everyone = [OFF] * len(claims), range(len(claims))

    def free_w(index: int, measured: bool = False) -> float:
        taken = [
            (claim, max(claim.cost_w(rung), claim.drawing_w if measured else 0.0))
            for other, (claim, rung) in enumerate(zip(claims, rungs, strict=True))
            if other != index
        ]
        left_w = room_w - sum(power_w for _, power_w in taken)
        return min(left_w, within_w(claims[index], _less(room_a, taken))) if room_a else left_w

    def grant(index: int, rung: int, most_w: float = inf) -> None:
        if rung > rungs[index]:
            fitting = highest_within(claims[index].claims_w, min(most_w, free_w(index)))
            rungs[index] = max(rungs[index], min(rung, fitting))

    for index in everyone:
        grant(index, claims[index].keep)
    for index in everyone:
        grant(index, claims[index].need)
    in_turn = deque(index for index in everyone if claims[index].floor != OFF and claims[index].need == OFF)
    in_turn.rotate(-turn)
    for index in in_turn:
        grant(index, claims[index].floor)
    wishing = [index for index in everyone if OFF < rungs[index] < claims[index].want]
    for count, index in enumerate(wishing):
        own_w = claims[index].cost_w(rungs[index])
        grant(
            index,
            claims[index].want,
            own_w + (free_w(index) - own_w) / (len(wishing) - count) if free_w(index) < inf else inf,
        )
    for index in wishing:
        grant(index, claims[index].want)
    # A load rises only into power that the others have really given up, and that the meter shows to be free.
    granted = []
    for index, (claim, rung) in enumerate(zip(claims, rungs, strict=True)):
        held_w = claim.cost_w(claim.held)
        most_w = min(free_w(index, measured=True), held_w + min(headroom_w, within_w(claim, headroom_a)))
        granted.append(min(rung, max(claim.held, highest_within(claim.claims_w, most_w))))
        rise_w = max(0.0, claim.cost_w(granted[-1]) - held_w)
        headroom_w, headroom_a = headroom_w - rise_w, _less(headroom_a, [(claim, rise_w)])
    return granted


def _less(currents_a: Sequence[float], taken: Sequence[tuple[Claim, float]]) -> list[float]:
    return [
        amps
        - sum(
            power_w * claim.amps_per_watt[line] for claim, power_w in taken if line < len(claim.amps_per_watt)
        )
        for line, amps in enumerate(currents_a)
    ]
