"""Keeping the work for a site linear in its chargers, although each decision looks at all of them.

If every reading led to a decision, twice the chargers would cost four times the work. None of this delays a
limit, a command or a reading of the grid meter.
"""

from gateway.core.model.readings import ChargerReading
from gateway.ports.devices import Reading

# Up to this many chargers, each reading leads to a decision at once.
_FEW = 2
_POLLS_PER_S = 16
_GATHER_FOR_EACH_S = 0.01
_NOTABLE_W = 200.0


def least_poll_s(charger_count: int) -> float:
    """Returns the least time between two polls of one charger: 1 s for 16 chargers, and 4 s for 64."""
    return charger_count / _POLLS_PER_S if charger_count > _POLLS_PER_S else 0.0


def decide_within_s(charger_count: int, before: Reading, after: Reading) -> float | None:
    """Returns how soon a charger's reading needs a decision. With None, the next one that comes will do."""
    if charger_count <= _FEW:
        return 0.0
    if isinstance(before, ChargerReading) and isinstance(after, ChargerReading):
        is_same_state = (before.plug, before.offered_a, before.phases) == (
            after.plug,
            after.offered_a,
            after.phases,
        )
        if is_same_state and abs(after.power_w - before.power_w) < _NOTABLE_W:
            return None
    elif before == after:
        return None
    return charger_count * _GATHER_FOR_EACH_S
