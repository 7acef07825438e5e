"""Sizing admission control by the queueing model, with no simulation."""

from bisect import bisect_left
from dataclasses import dataclass

from dso_sim.studies.admission import MAX_USERS, Keys, control_for, usual_w
from dso_sim.studies.queueing import Demand, model_wait_s


@dataclass(frozen=True)
class Sizing:
    """The fields are the JSON keys of `plan admission`."""

    users: int
    cap: int
    bound_kw: float
    mean_wait_min: float


def size_admission(keys: Keys, users: int) -> Sizing:
    """Returns the cap and the mean wait for that many users.

    Raises ValueError if they draw too little to give up the reduction.
    """
    keys = keys.model_copy(update={"users": users})
    control = control_for(keys)
    wait_s = model_wait_s(Demand(users * (1 + keys.rate_error), keys.starts), control)
    bound_w = usual_w(keys) - keys.reduction if keys.cap is None else keys.cap * keys.power
    return Sizing(users, control.cap, bound_w / 1000, wait_s / 60)


def fewest_users(keys: Keys, wait_s: float) -> int:
    """Returns the fewest users whose mean wait is at most `wait_s`. Raises ValueError if none will do."""

    def is_enough(users: int) -> bool:
        can_reduce = usual_w(keys.model_copy(update={"users": users})) >= keys.reduction
        return bool(can_reduce and size_admission(keys, users).mean_wait_min <= wait_s / 60)

    if not is_enough(MAX_USERS):
        least_min = size_admission(keys, MAX_USERS).mean_wait_min
        raise ValueError(f"even {MAX_USERS:,} users wait {least_min:.1f} min, as the demand rises then")
    enough = 1
    while not is_enough(enough):
        enough = min(2 * enough, MAX_USERS)
    return bisect_left(range(enough), True, enough // 2, key=is_enough)
