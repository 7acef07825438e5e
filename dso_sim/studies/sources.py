"""The user's own files in a study: their keys, their units, and their values on the study's steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta, tzinfo
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BeforeValidator, Field

from dso_sim.programs.forecast import Floats
from dso_sim.studies.headings import Quantity, to_standard_unit, unit_in
from dso_sim.yaml_types import TotalPower, listed, seconds_after
from gateway.base.errors import BadInputError
from gateway.base.fields import Duration, FileName, Section, Zone, matching
from gateway.core.model.localtime import iso
from gateway.replay.files import Spelling, read_charges
from gateway.tables.numbers import Decimal
from gateway.tables.series import Series, read_series
from gateway.tables.times import DateOrder

_MAX_LISTED = 5
_MOST_CELSIUS = 70


class _FileKeys(Section):
    file: FileName
    timezone: Zone | None = None
    date_order: DateOrder | None = None
    decimal: Decimal | None = None


class _ChargeColumns(Section):
    plug_in: str = "plug_in"
    deadline: str = "deadline"
    energy_kwh: str = "energy_kwh"


class ChargesFile(_FileKeys):
    columns: _ChargeColumns = Field(default_factory=lambda: _ChargeColumns.model_validate({}))


class SeriesFile(_FileKeys):
    # Several are added up.
    column: Annotated[tuple[str, ...], BeforeValidator(listed), Field(min_length=1, max_length=32)]
    unit: str | None = None
    stamped_at: Literal["start", "end"] = "start"
    max_gap: Duration = 900.0
    day: Annotated[date, matching(r"(19[7-9]|2\d\d)\d-\d\d-\d\d", "write the day like 2030-01-31")] | None = (
        None
    )


class PowerFile(SeriesFile):
    mean: TotalPower | None = None


@dataclass(frozen=True)
class Charges:
    # From the start of the study's day.
    arrival_s: Floats
    stay_s: Floats
    energy_kwh: Floats


@dataclass
class Files:
    """Reads the files of one scenario, and keeps what the user should know of them."""

    locate: Callable[[str], Path]
    zone: tzinfo
    notes: list[str] = field(default_factory=list)
    read: list[Path] = field(default_factory=list)

    def charges(self, keys: ChargesFile, start: time) -> Charges:
        """Reads the recorded charges, with each arrival as a time of the day that begins at `start`."""
        path = self._locate_and_note(keys)
        spelling = Spelling(self._zone_of(keys), keys.columns.model_dump(), keys.date_order, keys.decimal)
        usable, unusable = read_charges(path, spelling, self.notes)
        if unusable:
            named = "; ".join(f"line {row.line}: {row.reason}" for row in unusable[:_MAX_LISTED])
            more = "; `energy-gateway replay` names them all" if len(unusable) > _MAX_LISTED else ""
            self.notes.append(f"{path}: {len(unusable)} rows are unusable, and left out ({named}{more})")
        rows = [
            (
                seconds_after(start, datetime.fromtimestamp(one.plug_in, self.zone).time()),
                one.deadline - one.plug_in,
                one.energy_wh / 1000,
            )
            for one in usable
        ]
        return Charges(*np.array(rows).T)

    def days(
        self, keys: SeriesFile, quantity: Quantity, start: time, offsets_s: Floats, most: int = 1
    ) -> Floats:
        """Returns [day, step]: each step's mean on the day named, or on the first `most` days in the file.

        `offsets_s` are the steps' edges, counted from `start` on that day.
        """
        path = self._locate_and_note(keys)
        zone = self._zone_of(keys)
        columns = [read_series(path, name, zone, keys.date_order, keys.decimal) for name in keys.column]
        columns = [_clean_series(series, keys) for series in columns]
        begins = max(series.times[0] for series in columns)
        ends = min(series.times[-1] + series.spans_s[-1] for series in columns)
        starts = [at for at in self._daily_starts(keys, start, begins, ends) if begins <= at + offsets_s[0]]
        starts = [at for at in starts if at + offsets_s[-1] <= ends][:most]
        if not starts:
            before = f", and the {-offsets_s[0] / 3600:g} h before" if offsets_s[0] else ""
            raise BadInputError(
                f"{path}: it covers {iso(begins, self.zone)} to {iso(ends, self.zone)}, but the study needs "
                f"{offsets_s[-1] / 3600:g} h from {start:%H:%M} on {keys.day or 'one day'}{before}"
            )
        edges = np.add.outer(starts, offsets_s)
        values = np.sum([self._step_means(series, keys, quantity, edges) for series in columns], axis=0)
        self.notes.append(
            f"{path}: used from {iso(edges[0, 0], self.zone)} to {iso(edges[-1, -1], self.zone)}"
        )
        if isinstance(keys, PowerFile) and keys.mean is not None:
            if values.mean() <= 0:
                raise BadInputError(f"{path}: its mean is not above 0, so it cannot be scaled to another")
            values *= keys.mean / 1000 / values.mean()
        return np.asarray(values, dtype=np.float64)

    def _locate_and_note(self, keys: _FileKeys) -> Path:
        self.read.append(self.locate(keys.file))
        return self.read[-1]

    def _zone_of(self, keys: _FileKeys) -> tzinfo:
        return ZoneInfo(keys.timezone) if keys.timezone else self.zone

    def _daily_starts(self, keys: SeriesFile, start: time, begins: float, ends: float) -> Iterator[float]:
        first = keys.day or datetime.fromtimestamp(begins, self.zone).date()
        for days in range(1 if keys.day else int((ends - begins) // 86400) + 2):
            yield datetime.combine(first + timedelta(days), start, self.zone).timestamp()

    def _in_standard_unit(self, series: Series, keys: SeriesFile, quantity: Quantity) -> Floats:
        """Converts the values. A power that is scaled to a given mean needs no unit."""
        try:
            unit = unit_in(keys.unit or series.heading, quantity)
        except ValueError as error:
            if keys.unit or not isinstance(keys, PowerFile) or keys.mean is None:
                raise BadInputError(f"{series.path}: {error}") from None
            return np.array(series.values)
        self.notes.append(f"{series.path}: {series.heading!r} is taken in {unit}")
        return to_standard_unit(series, unit, quantity)

    def _check_gaps(self, series: Series, keys: SeriesFile, edges: Floats) -> None:
        """Refuses a gap longer than `max_gap` within the time that is used, and notes the shorter ones."""
        gaps = [gap for gap in series.gaps() if gap[0] < edges[-1, -1] and gap[1] > edges[0, 0]]
        for gap in gaps:
            if gap[1] - gap[0] > keys.max_gap:
                raise BadInputError(
                    f"{series.describe_gap(gap)}: check 'timezone', choose another 'day', or bridge it with "
                    "'max_gap'"
                )
        self.notes += [f"{series.describe_gap(gap)}: it is bridged" for gap in gaps[:_MAX_LISTED]]
        if len(gaps) > _MAX_LISTED:
            self.notes.append(f"{series.path}: {len(gaps)} gaps are bridged in all")

    def _step_means(self, series: Series, keys: SeriesFile, quantity: Quantity, edges: Floats) -> Floats:
        """Returns the mean between each two edges, by [day, step]. A value holds on across a gap."""
        self.notes += series.notes
        self._check_gaps(series, keys, edges)
        times = np.array(series.times)
        values = self._in_standard_unit(series, keys, quantity)
        if quantity == "temperature":  # a reading of one moment
            if (odd := np.flatnonzero(np.abs(values) > _MOST_CELSIUS)).size:
                raise BadInputError(
                    f"{series.path}: {series.values[odd[0]]:g} at {iso(times[odd[0]], series.zone)} is no "
                    "outside temperature"
                )
            return np.asarray(np.interp((edges[:, :-1] + edges[:, 1:]) / 2, times, values))
        bounds = np.append(times, times[-1] + series.spans_s[-1])
        total = np.concatenate([[0.0], np.cumsum(values * np.diff(bounds))])
        return np.asarray(np.diff(np.interp(edges, bounds, total)) / np.diff(edges))


def _clean_series(series: Series, keys: SeriesFile) -> Series:
    """Returns the series with each time once, and each value stamped at the start of its step."""
    values: dict[float, float] = {}
    for at, value in zip(series.times, series.values, strict=True):
        if values.setdefault(at, value) != value:
            raise BadInputError(
                f"{series.path}: {iso(at, series.zone)} has two values: give 'timezone' if it is local "
                "time; an hour in a column of its own must be written like 14:00"
            )
    if series.step_s is None:
        raise BadInputError(f"{series.path}: its times keep no regular step, so a gap could not be told")
    times = tuple(values)
    spans_s = tuple(dict(zip(series.times, series.spans_s, strict=True)).values())
    if keys.stamped_at == "end":
        spans_s = (spans_s[0], *spans_s[:-1])
        times = tuple(at - span_s for at, span_s in zip(times, spans_s, strict=True))
    return replace(series, times=times, values=tuple(values.values()), spans_s=spans_s)
