"""The stored form of an appliance and of a heater."""

from math import inf
from typing import Literal

from pydantic import Field

from gateway.core.switched import appliance, cycles, duty, heater
from gateway.journal.stored.model import Number, Stored, blank
from gateway.journal.stored.programs import StoredPdr, StoredTicket
from gateway.journal.stored.reasons import StoredReason


class StoredCycle(Stored):
    core_class = cycles.Cycle

    start: Number
    end: Number
    peak_w: Number
    bins_wh: tuple[Number, ...]


class StoredDetector(Stored):
    core_class = cycles.Detector

    at: Number = 0.0
    power_w: Number = 0.0
    cycle: StoredCycle | None = None
    confirmed: bool = False
    drawing_since: Number = 0.0
    worked_at: Number = 0.0
    guarding_until: Number = 0.0


class StoredAppliance(Stored):
    core_class = appliance.ApplianceState

    phase: Literal["idle", "asking", "waiting", "running"] = "idle"
    since: Number = 0.0
    why: StoredReason | None = None
    ticket: StoredTicket | None = None
    detector: StoredDetector = blank(StoredDetector)
    learned: tuple[StoredCycle, ...] = ()
    seen_at: Number | None = None
    sure_from: Number = inf
    order: Literal["ask", "run_now"] | None = None
    opted_out_until: Number = 0.0


class StoredDuty(Stored):
    core_class = duty.Duty

    at: Number = 0.0
    off: bool = False
    switched_at: Number | None = None
    ideally_off: bool = False
    debt_s: Number = 0.0
    debt_threshold: Number | None = Field(None, alias="patience")


class StoredHeater(Stored):
    core_class = heater.HeaterState

    on: bool = True
    switched_at: Number | None = None
    pdr: StoredPdr = blank(StoredPdr)
    duty: StoredDuty = blank(StoredDuty)
    run_until: Number = 0.0
    stuck: bool = False
