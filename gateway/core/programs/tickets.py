"""A load's place in the operator's queue, under admission control or DDLS."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from hashlib import blake2s
from itertools import zip_longest
from math import ceil
from typing import Literal

from gateway.core.model.moments import Moment
from gateway.core.model.reasons import Reason
from gateway.core.programs.broadcasts import Broadcasts, Codebook

Program = Literal["admission", "ddls"]

# A request that is told to wait is repeated each minute, so this many answers can be lost.
_ANSWER_HOLDS_S = 900.0
_ASKING = Reason("asking_operator")


@dataclass(frozen=True, slots=True)
class Demand:
    """The mean power in each `step_s` of a cycle or a block of charge."""

    step_s: float
    powers_w: tuple[float, ...]

    @property
    def duration_s(self) -> float:
        return self.step_s * len(self.powers_w)


@dataclass(frozen=True, slots=True)
class Ticket:
    """A load's request to start, with the operator's verdict so far."""

    # Random, so that it tells the operator nothing but that two messages are one request.
    id: str
    program: Program
    at: Moment
    power_w: float
    duration_s: float
    verdict: Literal["open", "wait", "go"]
    # With no word from the operator by then, the load runs.
    patient_until: Moment
    why: Reason = _ASKING
    # Under DDLS: the queue that it stands in, and the time stamp that is its place there.
    codebook: str = ""
    queue: int = 0
    stamp: int = 0


@dataclass(frozen=True, slots=True)
class Closed:
    """A ticket that has ended, kept for a while so that the operator can be told."""

    ticket: Ticket
    at: Moment


def open_ticket(
    program: Program, demand: Demand, broadcasts: Broadcasts, seed: str, now: float, answer_s: float
) -> Ticket | None:
    """Returns a new ticket, or None under DDLS while no operator is scheduling."""
    ticket_id = blake2s(f"{seed}/{now!r}".encode(), digest_size=8).hexdigest()
    mean_w = sum(demand.powers_w) / len(demand.powers_w)
    ticket = Ticket(ticket_id, program, now, mean_w, demand.duration_s, "open", now + answer_s)
    if program == "admission":
        return ticket
    codebook = broadcasts.codebook
    release = broadcasts.release
    if codebook is None or release is None or release.codebook != codebook.id or release.until <= now:
        return None
    return replace(
        ticket,
        verdict="wait",
        why=Reason("queued"),
        patient_until=release.until,
        codebook=codebook.id,
        queue=quantise(demand, codebook),
        stamp=codebook.stamp(now),
    )


def apply_answer(ticket: Ticket, admit: bool, now: float) -> Ticket:
    """Returns the ticket after the operator's answer. Once it may go, no later answer holds it back."""
    if admit:
        return let_go(ticket, Reason("admitted"))
    if ticket.verdict == "go" or now >= ticket.patient_until:
        return ticket
    return replace(ticket, verdict="wait", why=Reason("told_to_wait"), patient_until=now + _ANSWER_HOLDS_S)


def review_ticket(ticket: Ticket, broadcasts: Broadcasts, max_wait_s: float, now: float) -> Ticket:
    """Returns the ticket, let go if it is released, has waited its longest, or the operator is silent."""
    release = broadcasts.release
    if ticket.verdict == "go":
        return ticket
    if release and release.codebook == ticket.codebook and ticket.queue < len(release.stamps):
        if ticket.stamp <= release.stamps[ticket.queue]:
            return let_go(ticket, Reason("released"))
        ticket = replace(ticket, patient_until=max(ticket.patient_until, release.until))
    if now >= ticket.at + max_wait_s:
        return let_go(ticket, Reason("waited_longest"))
    return let_go(ticket, Reason("operator_silent")) if now >= ticket.patient_until else ticket


def let_go(ticket: Ticket, why: Reason) -> Ticket:
    """Returns the ticket with the verdict "go". One that has it already keeps its reason."""
    return ticket if ticket.verdict == "go" else replace(ticket, verdict="go", why=why)


def quantise(demand: Demand, codebook: Codebook) -> int:
    """Returns the queue whose code is nearest to the demand, in squared error."""
    wanted = resampled(demand, codebook.step_s)

    def distortion(code: Sequence[float]) -> float:
        return sum((ours - theirs) ** 2 for ours, theirs in zip_longest(wanted, code, fillvalue=0.0))

    return min(range(len(codebook.codes)), key=lambda queue: distortion(codebook.codes[queue]))


def resampled(demand: Demand, step_s: float) -> list[float]:
    """Returns the demand's mean power in each step of that length."""

    def energy_until(at: float) -> float:
        whole_steps, part = divmod(min(at, demand.duration_s) / demand.step_s, 1)
        index = int(whole_steps)
        begun_w = demand.powers_w[index] if index < len(demand.powers_w) else 0.0
        return (sum(demand.powers_w[:index]) + part * begun_w) * demand.step_s

    # No code is longer than this, and what lies beyond every code weighs the same on each.
    steps = min(ceil(demand.duration_s / step_s), 512)
    return [(energy_until((k + 1) * step_s) - energy_until(k * step_s)) / step_s for k in range(steps)]
