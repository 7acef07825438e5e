"""Algorithm 1 of the threshold-charging paper, for its ideal charger: slotted time, any power from 0 up.

Quantities are energies per slot. `threshold.py` is this policy in continuous time, for a real charger.
"""

from collections.abc import Callable, Sequence


def threshold_policy(
    past: Sequence[float],
    signals: Sequence[float],
    *,
    demand: float,
    full: float,
    reduction_slots: int,
    window_slots: int,
    gain: Callable[[float], float],
) -> list[float]:
    """Returns what to consume in each slot, knowing the signals only up to that slot.

    `gain` is the paper's f: concave and increasing. A `past` shorter than the window is padded with `full`.
    """
    if len(signals) > window_slots:
        raise ValueError("the paper's policy needs a deadline within one window")
    history = [*[full] * window_slots, *past]
    # The window that ends at the deadline is owed a certain amount, less what its past slots supplied.
    supplied = sum(history[len(history) - window_slots + len(signals) :])
    owed = full * (window_slots - reduction_slots) - supplied
    consumed = []
    for signal in signals:
        whole_slots, rest = divmod(max(0.0, owed), full)
        if demand / (whole_slots + 1) <= gain(rest):
            wanted = demand / (whole_slots + 1)
        elif whole_slots > 0:
            wanted = (demand - gain(rest)) / whole_slots
        else:
            wanted = demand
        consumed.append(_inverse(gain, min(wanted, demand), most=signal))
        demand -= gain(consumed[-1])
        owed -= signal
    return consumed


def _inverse(gain: Callable[[float], float], wanted: float, most: float) -> float:
    """Returns the consumption, up to `most`, whose gain is `wanted`. It is found by bisection."""
    if wanted <= 0:
        return 0.0
    low = 0.0
    high = most
    for _ in range(50):
        middle = (low + high) / 2
        if gain(middle) < wanted:
            low = middle
        else:
            high = middle
    return high
