"""The files that `replay` reads: charges and limits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from gateway.base.errors import BadInputError
from gateway.core.limits.timeline import Limit, Timeline, lowest_of
from gateway.protocol.messages import MAX_POWER_W
from gateway.tables.errors import BadRowsError
from gateway.tables.numbers import Decimal, Quantity, number_reader
from gateway.tables.sheet import Row, read_sheet
from gateway.tables.times import DateOrder, instants, time_reader

CHARGE_COLUMNS = ("plug_in", "deadline", "energy_kwh")
LIMIT_COLUMNS = ("start", "end", "limit_w")
_LONGEST_STAY_DAYS = 366
_MAX_LISTED = 20

Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Spelling:
    """How a file is to be read, where it does not show that itself."""

    zone: tzinfo
    columns: Mapping[str, str] = field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal: Decimal | None = None

    def headings(self, keys: tuple[str, ...]) -> dict[str, str]:
        return {key: self.columns.get(key, key) for key in keys}


@dataclass(frozen=True)
class RecordedCharge:
    number: int
    plug_in: float
    deadline: float
    energy_wh: float


@dataclass(frozen=True)
class Unusable:
    number: int
    line: int
    reason: str


def read_charges(
    path: Path, spelling: Spelling, notes: list[str]
) -> tuple[list[RecordedCharge], list[Unusable]]:
    """Returns the usable charges and the unusable rows. Raises BadInputError if no row is usable."""
    headings = spelling.headings(CHARGE_COLUMNS)
    sheet = read_sheet(path, headings)
    read_time = time_reader(sheet, CHARGE_COLUMNS[:2], spelling.date_order)
    read_energy = number_reader(sheet, "energy_kwh", Quantity("kWh", below=1000), spelling.decimal)
    charges = []
    unusable = []
    for row in sheet.rows:
        try:
            starts, ends = (
                instants(_read_cell(row, key, headings, read_time), spelling.zone)
                for key in CHARGE_COLUMNS[:2]
            )
            energy_kwh = _read_cell(row, "energy_kwh", headings, read_energy)
            # Each time has an earliest and a latest meaning, which differ where the clocks change.
            deadline = ends[0] if ends[0] > starts[0] else ends[1]
            if not 0 < deadline - starts[0] <= _LONGEST_STAY_DAYS * 86400:
                problem = "is not after" if deadline <= starts[0] else "is more than a year after"
                raise ValueError(f"{headings['deadline']} {problem} {headings['plug_in']}")
        except ValueError as error:
            unusable.append(Unusable(row.number, row.line, str(error)))
            continue
        if starts[0] != starts[1] or ends[0] != ends[1]:
            notes.append(f"{path}:{row.line}: the clocks change then: the earliest reading that fits is used")
        charges.append(RecordedCharge(row.number, starts[0], deadline, energy_kwh * 1000))
    if not charges:
        reasons = [f"{path}:{row.line}: {row.reason}" for row in unusable[:_MAX_LISTED]]
        raise BadInputError("\n".join([*reasons, f"{path}: no usable charge"]))
    return charges, unusable


def read_limits(path: Path, spelling: Spelling, notes: list[str]) -> Timeline:
    """Returns the file's limits. A bad row is an error, as leaving a limit out would flatter every result."""
    headings = spelling.headings(LIMIT_COLUMNS)
    sheet = read_sheet(path, headings)
    read_time = time_reader(sheet, LIMIT_COLUMNS[:2], spelling.date_order)
    read_power = number_reader(sheet, "limit_w", Quantity("W", below=MAX_POWER_W + 1), spelling.decimal)
    limits = []
    problems = []
    for row in sheet.rows:
        try:
            starts, ends = (
                instants(_read_cell(row, key, headings, read_time), spelling.zone)
                for key in LIMIT_COLUMNS[:2]
            )
            if starts[0] != starts[1] or ends[0] != ends[1]:
                raise ValueError(
                    "a time is ambiguous, as the clocks change then: add its offset, like +01:00"
                )
            if ends[0] <= starts[0]:
                raise ValueError(f"{headings['end']} is not after {headings['start']}")
            limits.append(
                Limit(starts[0], starts[0], ends[0], _read_cell(row, "limit_w", headings, read_power))
            )
        except ValueError as error:
            problems.append(f"{path}:{row.line}: {error}")
    if problems:
        raise BadRowsError(path, problems, _MAX_LISTED)
    limits.sort(key=lambda limit: limit.start)
    if all(earlier.end <= later.start for earlier, later in pairwise(limits)):
        return tuple(limits)
    notes.append(
        f"{path}: some limits overlap, and the file cannot say which was issued later: the lowest is obeyed"
    )
    return lowest_of(limits)


def _read_cell(row: Row, key: str, headings: Mapping[str, str], read: Callable[[str], Parsed]) -> Parsed:
    if row.problem or not row.cells[key]:
        raise ValueError(row.problem or f"{headings[key]} has no value")
    try:
        return read(row.cells[key])
    except ValueError as error:
        raise ValueError(f"{headings[key]}: {error}") from None
