"""What the operator is to be told about the home's requests. All of it is safe to repeat."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Literal

from gateway.core.programs.tickets import Ticket
from gateway.core.state import HomeState, tickets
from gateway.protocol import topics
from gateway.protocol.messages import instant
from gateway.protocol.programs import MAX_DURATION_S, ArrivalMessage, DoneMessage, RequestMessage

ARRIVAL_REPEAT_S = 300.0
_REQUEST_REPEAT_S = {"open": 20.0, "wait": 60.0, "go": inf}


@dataclass(frozen=True)
class Notice:
    ticket: Ticket
    kind: Literal["request", "unadmitted", "done", "waiting", "started", "left"]
    at: float
    repeat_s: float = inf

    def message(self, home_id: str, cell: str) -> tuple[str, str]:
        """Returns the topic and the payload that tell the operator of this notice."""
        ticket = self.ticket
        kind = self.kind
        if kind == "done":
            done = DoneMessage(id=ticket.id, at=instant(self.at))
            return topics.admission(home_id, kind), done.model_dump_json()
        if kind == "request" or kind == "unadmitted":
            duration_s = min(ticket.duration_s, MAX_DURATION_S)
            request = RequestMessage(
                id=ticket.id,
                at=instant(self.at),
                power_w=round(ticket.power_w),
                duration_s=duration_s,
                started=kind == "unadmitted",
            )
            return topics.admission(home_id, "request"), request.model_dump_json(exclude_defaults=True)
        arrival = ArrivalMessage(
            token=ticket.id, codebook=ticket.codebook, queue=ticket.queue, stamp=ticket.stamp, state=kind
        )
        return topics.ddls(cell, "arrival"), arrival.model_dump_json()


def notices(state: HomeState) -> Iterator[Notice]:
    """Yields all that the operator should know now: first of the closed tickets, then of the open ones."""
    for closed in state.closed:
        ticket = closed.ticket
        if ticket.program == "admission":
            yield Notice(ticket, "done", closed.at)
        elif ticket.verdict != "go":
            yield Notice(ticket, "left", closed.at)
    for ticket in tickets(state):
        if ticket.program == "admission":
            is_unadmitted = ticket.verdict == "go" and ticket.why.code != "admitted"
            yield Notice(
                ticket,
                "unadmitted" if is_unadmitted else "request",
                ticket.at,
                _REQUEST_REPEAT_S[ticket.verdict],
            )
        elif ticket.verdict == "go":
            yield Notice(ticket, "started", ticket.at)
        else:
            yield Notice(ticket, "waiting", ticket.at, ARRIVAL_REPEAT_S)
