"""The stored form of a reason. Only those whose parameters are numbers are ever stored."""

from pydantic import Field

from gateway.core.model import reasons
from gateway.journal.stored.model import Number, Stored


class StoredReason(Stored):
    core_class = reasons.Reason

    code: reasons.Code
    params: dict[str, Number] = Field(default_factory=dict)
