"""Where prices come from, as the config's section `prices` says."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

DAY_S, WEEK_S = 86400, 7 * 86400


@dataclass(frozen=True)
class Window:
    """In seconds on the wall clock from the start of Monday, within one week."""

    start_s: int
    end_s: int
    per_kwh: float


@dataclass(frozen=True)
class PriceFile:
    path: Path
    column: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None


@dataclass(frozen=True)
class Tariff:
    currency: str = ""
    # One of these three. The windows are sorted and cover the week, as the default price is among them.
    windows: tuple[Window, ...] = ()
    file: PriceFile | None = None
    topic: str | None = None
    unit: str | None = None
    surcharge: float = 0.0
    feed_in: float = 0.0
