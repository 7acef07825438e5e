"""The stored form of a load's part in admission control, DDLS and PDR."""

from typing import Literal

from pydantic import Field

from gateway.core.programs import pdr
from gateway.core.programs import tickets as deferral
from gateway.journal.stored.model import Number, Stored


class StoredTicket(Stored):
    core_class = deferral.Ticket

    id: str
    program: Literal["admission", "ddls"]
    at: Number
    power_w: Number
    duration_s: Number
    verdict: Literal["open", "wait", "go"]
    patient_until: Number
    why: str = ""
    codebook: str = ""
    queue: int = Field(0, ge=0)
    stamp: int = 0


class StoredClosedTicket(Stored):
    core_class = deferral.Closed

    ticket: StoredTicket
    at: Number


class StoredPeriod(Stored):
    core_class = pdr.Period

    start: Number
    end: Number
    issued: Number
    share: Number
    chance: Number
    excuse: str | None = None


class StoredPdr(Stored):
    core_class = pdr.PdrState

    period: StoredPeriod | None = None
    past: tuple[tuple[Number, Number], ...] = ()
