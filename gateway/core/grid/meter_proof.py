"""When the grid meter has proved that it sees the chargers, and when it must prove that again.

A hob or a noisy house can move a blind meter the right way by chance. So a proof takes two changes in a row
that the meter shows in their true size, or one that is larger than a household's appliances. It lasts for an
hour. A new one is due sooner if the meter misses a change, or shows less than the chargers draw.
"""

from dataclasses import dataclass, replace

from gateway.core.model.moments import Moment

_PASSES = 2
# A meter that was found not to follow must pass this many: two retests, each with a rise and a fall.
PASSES_TO_RECOVER = 4
_UNMISTAKABLE_W = 3500.0
_LASTS_S = 3600.0
# The sun also makes a meter show less than the chargers draw, so that calls for a proof only this often.
IMPLAUSIBLE_EVERY_S = 900.0
# A house that is too restless for a proof is left alone after this many tries, until the next is due.
_MOST_FAILURES = 6


@dataclass(frozen=True, slots=True)
class Proof:
    passes_needed: int = _PASSES
    # How many changes have not shown in their true size since this proof became due.
    failures: int = 0
    ended_at: Moment = 0.0
    implausible_at: Moment | None = None


def note_pass(proof: Proof, change_w: float, now: float) -> Proof:
    """Returns the proof after a change that the meter has shown in its true size."""
    if abs(change_w) >= _UNMISTAKABLE_W or proof.passes_needed == 1:
        return _end(proof, now)
    return replace(proof, passes_needed=max(0, proof.passes_needed - 1))


def note_failure(proof: Proof, is_distrusted: bool, now: float) -> Proof:
    """Returns the proof after any other change. One that was under way begins again."""
    if is_distrusted:
        return replace(proof, passes_needed=PASSES_TO_RECOVER)
    if not proof.passes_needed:
        return proof
    if proof.failures + 1 >= _MOST_FAILURES:
        return _end(proof, now)
    return replace(proof, passes_needed=_PASSES, failures=proof.failures + 1)


def demand_proof(proof: Proof) -> Proof:
    return replace(proof, passes_needed=max(proof.passes_needed, _PASSES))


def renew_if_due(proof: Proof, is_implausible: bool, now: float) -> Proof:
    """Demands a new proof if the last is old, or the meter shows less than the chargers draw."""
    last_at = proof.implausible_at
    if is_implausible and (last_at is None or abs(now - last_at) >= IMPLAUSIBLE_EVERY_S):
        return replace(demand_proof(proof), implausible_at=now)
    is_old = not proof.passes_needed and abs(now - proof.ended_at) >= _LASTS_S
    return demand_proof(proof) if is_old else proof


def _end(proof: Proof, now: float) -> Proof:
    return replace(proof, passes_needed=0, failures=0, ended_at=now)
