"""What the site's plan holds out to a car that shares it with others."""

from dataclasses import dataclass
from typing import Literal

from gateway.core.model.reasons import Reason

# "hoped": on time unless more limits come. "behind": not even then. "new_target": yet to be judged.
Standing = Literal["guaranteed", "hoped", "behind", "new_target"]
Change = Literal["new_car", "new_target", "less_room"]


@dataclass(frozen=True, slots=True)
class Promise:
    standing: Standing
    # The time that is guaranteed, or that last was.
    by: float | None = None
    # What may be missing at the deadline.
    short_wh: float = 0.0
    # What has moved that time later or has withdrawn it, and at which charger.
    change: Change | None = None
    changed_at_load: str = ""

    @property
    def guaranteed_by(self) -> float | None:
        return self.by if self.standing == "guaranteed" else None

    @property
    def cause(self) -> Reason | None:
        if self.change is None:
            return None
        return Reason(self.change, {"load": self.changed_at_load} if self.changed_at_load else {})
