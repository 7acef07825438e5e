"""Dividing what the limit leaves among the loads."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from gateway.core.ladder import OFF, highest_within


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

    def cost_w(self, rung: int) -> float:
        return max(self.stuck_w, 0.0 if rung == OFF else self.claims_w[rung])


def share(room_w: float, claims: Sequence[Claim], turn: int) -> list[int]:
    """A rung for each claim: what it keeps, then needs, in list order; then floors, in turns; then wishes."""
    rungs, everyone = [OFF] * len(claims), range(len(claims))

    def free_w(index: int, measured: bool = False) -> float:
        return room_w - sum(
            max(claim.cost_w(rung), claim.drawing_w if measured else 0.0)
            for other, (claim, rung) in enumerate(zip(claims, rungs, strict=True))
            if other != index
        )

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
            own_w + (free_w(index) - own_w) / (len(wishing) - count) if room_w < inf else inf,
        )
    for index in wishing:
        grant(index, claims[index].want)
    # A load rises only into power that the others have really given up.
    return [
        min(rung, max(claim.held, highest_within(claim.claims_w, free_w(index, measured=True))))
        for index, (claim, rung) in enumerate(zip(claims, rungs, strict=True))
    ]
