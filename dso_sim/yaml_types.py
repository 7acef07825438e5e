"""Kinds of value that the operator's file and the studies share."""

from collections.abc import Callable
from datetime import time
from typing import Annotated

from pydantic import BeforeValidator, PlainValidator

from gateway.base import units
from gateway.base.fields import between

DailyValues = tuple[tuple[time, float], ...]


def daily(read: Callable[[object], float]) -> PlainValidator:
    """Returns a validator for one value, or for a value for each of several times of day."""

    def check(raw: object) -> DailyValues:
        by_time = raw if isinstance(raw, dict) else {"00:00": raw}
        values = {units.time_of_day(at): read(value) for at, value in by_time.items()}
        if not values or len(values) < len(by_time):
            raise ValueError("give one value, or one for each of several different times of day")
        return tuple(sorted(values.items()))

    return PlainValidator(check)


def listed(raw: object) -> object:
    """Turns a single value into a list of one, and `none` into an empty list."""
    return ([] if raw == "none" else [raw]) if isinstance(raw, str) else raw


TimeOfDay = Annotated[time, BeforeValidator(units.time_of_day)]
Number = Annotated[float, between(units.number, "0", "1000000")]
Span = Annotated[float, between(units.duration_s, "0s", "24h")]
TotalPower = Annotated[float, between(units.power_w, "0 W", "1000000 MW")]
LoadPower = Annotated[float, between(units.power_w, "1 W", "1000 kW")]


DailyPower = Annotated[DailyValues, daily(units.power_w)]


def seconds_of(time_of_day: time) -> int:
    return 3600 * time_of_day.hour + 60 * time_of_day.minute + time_of_day.second


def seconds_after(start: time, time_of_day: time) -> int:
    """Returns the seconds from `start` to the next `time_of_day`, past midnight if need be."""
    return (seconds_of(time_of_day) - seconds_of(start)) % 86400


def whole_steps(key: str, span_s: float, step_s: float) -> int:
    """Returns the span in steps. Raises ValueError, naming `key`, unless that is a whole number."""
    if abs(span_s / step_s - round(span_s / step_s)) > 1e-6:
        raise ValueError(f"{key} must be a whole number of steps of {step_s / 60:g} min")
    return round(span_s / step_s)


def spread(read: Callable[[object], float], low: str, high: str) -> BeforeValidator:
    """Returns a validator for [least, most] of a uniform range, or for one value that is both."""
    within = between(read, low, high).func

    def check(raw: object) -> tuple[float, float]:
        ends = [within(end) for end in (raw if isinstance(raw, list) else [raw])]  # type: ignore[call-arg]
        if not 1 <= len(ends) <= 2 or ends[0] > ends[-1]:
            raise ValueError("give one value, or [least, most]")
        return ends[0], ends[-1]

    return BeforeValidator(check)
