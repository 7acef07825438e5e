"""Time stamps in their usual spellings. The order of day and month is settled for a whole file."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import Literal

from gateway.tables.errors import ask_to_choose
from gateway.tables.sheet import Sheet

DateOrder = Literal["dmy", "mdy"]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ABBREVIATIONS = {
    "wet": "+00",
    "west": "+01",
    "cet": "+01",
    "cest": "+02",
    "eet": "+02",
    "eest": "+03",
    "mez": "+01",
    "mesz": "+02",
}
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>.+?)(?:,? |t| at )"
    r"(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>am|pm)? ?(?P<offset>z|utc|gmt|[cew]es?t|mes?z|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_DAY_THEN_NAME = re.compile(
    r"(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?[ -](?P<month>[a-z]{3,9})\.?,?[ -](?P<year>\d{4}|\d\d)"
)
_NAME_THEN_DAY = re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>\d{1,2})(?:st|nd|rd|th)?,? (?P<year>\d{4})")


def time_reader(sheet: Sheet, keys: Sequence[str], order: DateOrder | None) -> Callable[[str], datetime]:
    """Returns a parser for these columns. It gives a naive time where there is no offset, or ValueError."""
    day_first = (order or _detect_date_order(sheet, keys)) == "dmy"

    def read(text: str) -> datetime:
        if re.fullmatch(r"\d{5}([.,]\d+)?", text):
            raise ValueError(
                f"{text[:40]!r} is a spreadsheet's day number: format the column as date and time"
            )
        try:
            parsed = _parse(text, day_first, forced=order is not None)
        except (ValueError, OverflowError):
            raise ValueError(
                f"{text[:40]!r} is not a date with a time: write it like 2030-01-31 18:30"
            ) from None
        if not 1971 <= parsed.year < 3000:
            raise ValueError(f"{text[:40]!r} is out of range: the year must be from 1971 to 2999")
        return parsed

    return read


def is_stamp(text: str) -> bool:
    for day_first in (True, False):
        with suppress(ValueError, OverflowError):
            _parse(text, day_first, forced=False)
            return True
    return False


def instants(stamp: datetime, zone: tzinfo) -> tuple[float, float]:
    """Returns the earliest and the latest moment that a stamp can mean.

    They differ only at a clock change.
    """
    if stamp.tzinfo:
        return stamp.timestamp(), stamp.timestamp()
    first, second = (stamp.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return min(first, second), max(first, second)


def _normalise(text: str) -> str:
    return " ".join(text[:80].lower().split()).removeprefix("'")


def _parse(text: str, day_first: bool, forced: bool) -> datetime:
    """Parses one stamp. `forced` says that the user gave the order, which then holds for dotted dates too."""
    match = _STAMP.fullmatch(_normalise(text))
    if match is None:
        if not re.match(r"\d{8}T\d", text):
            raise ValueError
        return datetime.fromisoformat(text)
    hour = int(match["hour"])
    minute = int(match["minute"])
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second >= 60:
        raise ValueError
    zone = None
    if match["offset"]:
        offset = _ABBREVIATIONS.get(match["offset"]) or match["offset"].lstrip("zutcgm")
        zone = time.fromisoformat(f"00:00{offset}").tzinfo if offset else UTC
    midnight = datetime(*_parse_date(match["date"], day_first, forced), tzinfo=zone)
    return midnight + timedelta(hours=hour, minutes=minute, seconds=second)


def _parse_date(text: str, day_first: bool, forced: bool) -> tuple[int, int, int]:
    if match := _YEAR_FIRST.fullmatch(text):
        return int(match[1]), int(match[2]), int(match[3])
    if match := _YEAR_LAST.fullmatch(text):
        # Nobody who writes dots puts the month first.
        day, month = (
            (match[1], match[3]) if day_first or (match[2] == "." and not forced) else (match[3], match[1])
        )
        return _year(match[4]), int(month), int(day)
    if match := _DAY_THEN_NAME.fullmatch(text) or _NAME_THEN_DAY.fullmatch(text):
        return _year(match["year"]), _MONTHS.index(match["month"][:3]) + 1, int(match["day"])
    raise ValueError


def _year(digits: str) -> int:
    return 2000 + int(digits) if len(digits) == 2 else int(digits)


def _detect_date_order(sheet: Sheet, keys: Sequence[str]) -> DateOrder:
    """Returns the order that days above 12 show. Raises AmbiguousError if it matters and is not clear."""
    shown: dict[DateOrder, tuple[int, str]] = {}
    doubtful = None
    for line, text in sorted(value for key in keys for value in sheet.column(key)):
        stamp = _STAMP.fullmatch(_normalise(text))
        date = stamp and _YEAR_LAST.fullmatch(stamp["date"])
        if not date or date[2] == ".":
            continue
        first = int(date[1])
        second = int(date[3])
        if (first > 12) != (second > 12):
            shown.setdefault("dmy" if first > 12 else "mdy", (line, text))
        elif first != second and first <= 12:
            doubtful = doubtful or (line, text)
    if len(shown) == 1:
        return next(iter(shown))
    if trouble := (max(shown.values()) if shown else doubtful):
        line, text = trouble
        raise ask_to_choose(
            f"{sheet.path}:{line}: {text!r} is ambiguous: does the day or the month come first? Say which",
            flag="--date-order",
            key="date_order",
            choices=("dmy", "mdy"),
        )
    return "dmy"
