"""Moments by the host's clock, marked by their type so that they can all be moved when that clock is set.

A field of type `Moment` says when something happened or how long something lasts: "paused at", "rests
until". If the clock is set forward by an hour, it must move by that hour, or the pause would be cut short.
A time that somebody else has named, such as a deadline or the end of a limit, is a plain float and stays.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from functools import cache
from math import inf
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

# In seconds since 1970. None and 0 stand for never.
Moment = Annotated[float, "by the host's clock"]

Value = TypeVar("Value")


def shift_moments(value: Value, by_s: float, after: float = -inf) -> Value:
    """Returns a copy in which every `Moment` is `by_s` later, however deep in dataclasses it lies.

    Moments up to `after` stay as they are.
    """
    shifted: Value = _shift(value, None, lambda moment: moment + by_s if moment > after else moment)
    return shifted


def _shift(value: Any, hint: object, move: Callable[[float], float]) -> Any:
    if hint in (Moment, Moment | None):
        return value and move(value)
    if isinstance(value, dict):
        return {key: _shift(item, None, move) for key, item in value.items()}
    if isinstance(value, tuple):
        item_hints = _item_hints(hint, len(value))
        return tuple(_shift(item, item_hint, move) for item, item_hint in zip(value, item_hints, strict=True))
    if is_dataclass(value) and not isinstance(value, type):
        hints = _field_hints(type(value))
        changes = {
            field.name: _shift(getattr(value, field.name), hints[field.name], move) for field in fields(value)
        }
        return replace(value, **changes)
    return value


def _item_hints(hint: object, count: int) -> tuple[object, ...]:
    """Returns the type of each item, for a hint like `tuple[Moment, float]` or `tuple[Run, ...]`."""
    if get_origin(hint) is not tuple:
        return (None,) * count
    arguments = get_args(hint)
    return (arguments[0],) * count if arguments[-1] is ... else arguments


@cache
def _field_hints(dataclass: type) -> dict[str, object]:
    return get_type_hints(dataclass, include_extras=True)
