"""The stored form of a load's part in admission control, DDLS and PDR."""

from typing import Literal

from pydantic import Field

from gateway.core.programs import pdr, tickets
from gateway.journal.stored.model import Number, Stored
from gateway.journal.stored.reasons import StoredReason


class StoredTicket(Stored):
    core_class = tickets.Ticket

    id: str
    program: Literal["admission", "ddls"]
    at: Number
    power_w: Number
    duration_s: Number
    verdict: Literal["open", "wait", "go"]
    patient_until: Number
    why: StoredReason = StoredReason.model_construct(code="asking_operator")
    codebook: str = ""
    queue: int = Field(0, ge=0)
    stamp: int = 0


class StoredClosedTicket(Stored):
    core_class = tickets.Closed

    ticket: StoredTicket
    at: Number


class StoredPeriod(Stored):
    core_class = pdr.Period

    start: Number
    end: Number
    issued: Number
    share: Number
    chance: Number
    exemption: StoredReason | None = Field(None, alias="excuse")


class StoredPdr(Stored):
    core_class = pdr.PdrState

    period: StoredPeriod | None = None
    past: tuple[tuple[Number, Number], ...] = ()
