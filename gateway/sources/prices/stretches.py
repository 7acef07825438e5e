"""Prices as a list of (start, end, price per kWh), sorted and with no overlap."""

from collections.abc import Iterable
from math import inf

from gateway.core.model.prices import Prices

Stretch = tuple[float, float, float]
Horizon = tuple[float, float]
# The daemon holds no more: ten days in steps of 5 minutes.
MAX_STRETCHES = 3000


def as_prices(stretches: Iterable[Stretch]) -> Prices:
    columns = tuple(zip(*stretches, strict=True))
    return Prices(columns[0], columns[1], columns[2]) if columns else Prices()


def within(stretches: Iterable[Stretch], start: float, end: float) -> list[Stretch]:
    """Returns the stretches cut to the time from `start` to `end`."""
    cut = ((max(begins, start), min(ends, end), price) for begins, ends, price in stretches)
    return [stretch for stretch in cut if stretch[0] < stretch[1]]


def overlay(old: list[Stretch], new: list[Stretch]) -> list[Stretch]:
    """Returns the new stretches, gaps included, with the old ones before their first and after their last."""
    return [*within(old, -inf, new[0][0]), *new, *within(old, new[-1][1], inf)] if new else old
