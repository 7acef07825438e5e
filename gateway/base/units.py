"""Quantities and times as people write them. Each parser raises ValueError saying what would be right."""

import re
from collections.abc import Mapping
from datetime import datetime, time, tzinfo

from gateway.core.model.localtime import next_occurrence

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MAX_LENGTH = 64
_NUMBER = r"(\d+(?:[.,]\d+)?|[.,]\d+)"
_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        0.001: "ms",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        86400: "d day days",
    }.items()
    for spelling in spellings.split()
}


def power_w(text: object) -> float:
    # Only in capitals, as mW is a unit too.
    large = {"mw": 1e6} if "MW" in str(text) else {}
    return _quantity(text, "a power", {"w": 1, "kw": 1000, **large}, "'11 kW' or '4200 W'")


def apparent_power_va(text: object) -> float:
    # Cars draw at a power factor of about 1, so people write either.
    return _quantity(text, "a power", {"va": 1, "kva": 1000, "w": 1, "kw": 1000}, "'4.6 kVA'")


def energy_wh(text: object) -> float:
    return _quantity(text, "an energy", {"wh": 1, "kwh": 1000}, "'20 kWh'")


def current_a(text: object) -> float:
    return _quantity(text, "a current", {"a": 1, "": 1}, "'16 A'")


def voltage_v(text: object) -> float:
    return _quantity(text, "a voltage", {"v": 1, "": 1}, "'230 V'")


def number(text: object) -> float:
    return _quantity(text, "a number", {"": 1}, "'0.25'")


def celsius(text: object) -> float:
    example = "'45 °C'"
    is_short = isinstance(text, str) and len(text) <= _MAX_LENGTH
    if not is_short or not (match := re.fullmatch(rf"(-?){_NUMBER} ?°? ?C?", str(text).strip())):
        raise ValueError(f"expected a temperature, like {example}")
    return float(match[1] + match[2].replace(",", "."))


def share(text: object) -> float:
    """Parses `90%` or `0.9`. A bare 1 is refused, as it could mean 1% or 100%."""
    if isinstance(text, str) and re.fullmatch(r"0([.,]\d{1,60})?|1[.,]0{1,60}", text.strip()):
        return float(text.replace(",", "."))
    return _quantity(text, "a percentage", {"%": 0.01}, "'90%'")


def duration_s(text: object) -> float:
    example = "'90 min', '3h' or '1h30m'"
    cleaned = _clean(text, "a duration", example)
    if re.fullmatch(_NUMBER, cleaned):
        if _number(cleaned, "") == 0:
            return 0.0
        raise ValueError(f"{text!r} has no unit, so it is ambiguous: write it like {example}")
    parts = re.findall(rf"{_NUMBER} ?([a-z]+)", cleaned)
    if not re.fullmatch(rf"({_NUMBER} ?[a-z]+ ?)+", cleaned) or any(
        unit not in _SECONDS for _, unit in parts
    ):
        raise ValueError(f"{text!r} is not a duration: write it like {example}")
    return sum(_number(number, unit) * _SECONDS[unit] for number, unit in parts)


def time_of_day(text: object) -> time:
    cleaned = _clean(text, "a time of day", "'07:00'")
    match = re.fullmatch(r"(\d{1,2})(?:[:.](\d\d)(?::(\d\d))?)? ?(am|pm)?", cleaned)
    not_a_time = ValueError(f"{text!r} is not a time of day: write it like '07:00'")
    if match and (match[2] or match[4]):
        hour, minute, second = (int(part or 0) for part in match.groups()[:3])
        if match[4]:
            if not 1 <= hour <= 12:
                raise not_a_time
            hour = hour % 12 + (12 if match[4] == "pm" else 0)
        if (hour, minute, second) == (24, 0, 0):
            return time()
        if hour < 24 and minute < 60 and second < 60:
            return time(hour, minute, second)
    raise not_a_time


def weekdays(text: object) -> frozenset[int]:
    """Parses `mon-fri` or `sat, sun` into numbers, from 0 for Monday."""
    example = "'mon-fri' or 'sat, sun'"
    days: set[int] = set()
    for part in re.split("[, ]+", re.sub(" ?[-\u2013] ?", "-", _clean(text, "weekdays", example))):
        ends = [
            next((day for day, name in enumerate(WEEKDAYS) if len(end) > 1 and name.startswith(end)), -1)
            for end in {"weekdays": "mon-fri", "weekend": "sat-sun"}.get(part, part).split("-")
        ]
        if -1 in ends or len(ends) > 2:
            raise ValueError(f"{text!r} is not a list of weekdays: write it like {example}")
        days.update((ends[0] + ahead) % 7 for ahead in range((ends[-1] - ends[0]) % 7 + 1))
    return frozenset(days)


def moment(text: str, now: float, zone: tzinfo) -> float:
    """Parses a time of day as its next occurrence, or a time in ISO 8601.

    Without an offset it is in `zone`.
    """
    return next_moment(time_or_date(text), now, zone)


def time_or_date(text: str) -> time | datetime:
    """Reads a time of day like `07:00`, or a date with a time in ISO 8601."""
    try:
        if not re.match(r"\s*\d{4}-?\d\d-?\d\d[T ]\d", text):
            return time_of_day(text)
        return datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(
            f"{text[:_MAX_LENGTH]!r} is not a time: write '07:00' or '2030-01-31T07:00+01:00'"
        ) from None


def next_moment(when: time | datetime, now: float, zone: tzinfo) -> float:
    """Returns the next occurrence of a time of day, or a date's moment. With no offset it is in `zone`."""
    if isinstance(when, time):
        return next_occurrence(when, now, zone)
    if when.tzinfo:
        return when.timestamp()
    # Where the clocks change it has two readings: the earlier is never late.
    readings = sorted(when.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return readings[0] if readings[0] > now else readings[1]


def _quantity(text: object, what: str, units: Mapping[str, float], example: str) -> float:
    """Parses a number and one of `units`, which gives each one's factor. Zero needs no unit."""
    cleaned = _clean(text, what, example)
    match = re.fullmatch(rf"{_NUMBER} ?([a-z%]*)", cleaned)
    if match and match[2] in units:
        return round(_number(match[1], match[2]) * units[match[2]], 9)
    if match and not match[2]:
        if _number(match[1], "") == 0:
            return 0.0
        raise ValueError(f"{text!r} has no unit, so it is ambiguous: write it like {example}")
    raise ValueError(f"{text!r} is not {what}: write it like {example}")


def _clean(text: object, what: str, example: str) -> str:
    if not isinstance(text, str) or len(text) > _MAX_LENGTH:
        raise ValueError(f"expected {what}, like {example}")
    cleaned = " ".join(text.lower().split())
    if re.match(r"[-\u2212] ?\d", cleaned):
        raise ValueError(f"{text!r} is negative: write {what} like {example}")
    return cleaned


def _number(digits: str, unit: str) -> float:
    # Nobody gives watts to three decimals, but many group the thousands.
    if unit in ("w", "wh") and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
        raise ValueError(
            f"{digits!r} is ambiguous: write it without a thousands mark, as {re.sub('[.,]', '', digits)}"
        )
    return float(digits.replace(",", "."))
