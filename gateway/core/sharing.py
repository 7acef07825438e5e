"""Dividing what the limit leaves among the loads."""

from collections.abc import Sequence
from dataclasses import dataclass

from gateway.core.ladder import OFF, highest_within


@dataclass(frozen=True, slots=True)
class Claim:
    """What one load asks for, as rungs of `claims_w`."""

    claims_w: tuple[float, ...] = ()
    # The rung it is on; then those for its minimum run, for its deadline, and that it would like.
    held: int = OFF
    keep: int = OFF
    need: int = OFF
    want: int = OFF
    drawing_w: float = 0.0
    # What it takes whatever it is told: a charger that is silent, or does not obey.
    stuck_w: float = 0.0

    def cost_w(self, rung: int) -> float:
        return max(self.stuck_w, 0.0 if rung == OFF else self.claims_w[rung])


def share(room_w: float, claims: Sequence[Claim]) -> list[int]:
    """A rung for each claim. All minimum runs come first, then all needs, then wishes; each in list order."""
    rungs = [OFF] * len(claims)

    def fitting(index: int, measured: bool) -> int:
        taken_w = sum(
            max(claim.cost_w(rung), claim.drawing_w if measured else 0.0)
            for other, (claim, rung) in enumerate(zip(claims, rungs, strict=True))
            if other != index
        )
        return highest_within(claims[index].claims_w, room_w - taken_w)

    for asked in zip(*((claim.keep, claim.need, claim.want) for claim in claims), strict=True):
        for index, rung in enumerate(asked):
            rungs[index] = max(rungs[index], min(rung, fitting(index, measured=False)))
    # A load rises only into power that the others have really given up.
    return [
        min(rung, max(claim.held, fitting(index, measured=True)))
        for index, (claim, rung) in enumerate(zip(claims, rungs, strict=True))
    ]
