"""The stored form of what belongs to no single load."""

from pydantic import Field

from gateway.core import state
from gateway.core.limits import timeline
from gateway.core.model import stamp
from gateway.journal.stored.chargers import StoredCharger
from gateway.journal.stored.model import Number, Stored
from gateway.journal.stored.programs import StoredClosedTicket
from gateway.journal.stored.switched import StoredAppliance, StoredHeater


class StoredDoubt(Stored):
    core_class = stamp.Doubt

    cause: str
    until_uptime_s: Number
    others_s: tuple[Number, ...] = ()
    open_ended: bool = False


class StoredClock(Stored):
    core_class = stamp.Stamp

    at: Number
    boot: str
    uptime_s: Number
    has_service: bool = False
    doubt: StoredDoubt | None = None
    system_s: Number = 0.0


class StoredLoadRecord(Stored):
    core_class = state.LoadRecord

    name: str = ""
    address: str = ""
    total_wh: Number = 0.0
    charger: StoredCharger | None = None
    heater: StoredHeater | None = None
    appliance: StoredAppliance | None = None


class StoredHome(Stored):
    """Each load has a row of its own. What is known from the grid meter is not stored: it is soon stale."""

    core_class = state.HomeState

    closed: tuple[StoredClosedTicket, ...] = ()
    seed: str = ""
    contended_since: Number | None = None
    stamp: StoredClock | None = None
    addresses: dict[str, str] = Field(default_factory=dict)
    parked: tuple[StoredLoadRecord, ...] = ()


class StoredLimit(Stored):
    core_class = timeline.Limit

    issued: Number
    start: Number
    end: Number
    limit_w: Number
