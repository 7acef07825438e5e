"""Numbers with a decimal point or comma. The mark is settled for a whole column, never value by value."""

import re
from collections.abc import Callable, Iterable
from math import isfinite
from typing import Literal

from gateway.base.errors import BadInputError
from gateway.tables.sheet import Sheet

Decimal = Literal["point", "comma"]

_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def number_reader(
    sheet: Sheet,
    key: str,
    unit: str,
    decimal: Decimal | None,
    below: float,
    signed: bool = False,
    elsewhere: Decimal | None = None,
) -> Callable[[str], float]:
    """A parser for the column's values, which may name their `unit`. It raises ValueError for a bad one.

    Values lie under `below`, so where that is 1000 or less no mark can be a thousands mark. `elsewhere` is
    the mark of other columns, which counts where this one does not show its own.
    """

    def bare(text: str) -> str:
        text = " ".join(text.replace("\u2212", "-").replace("\u2019", "'").split()).removeprefix("'")
        return text[: len(text) - len(unit)].rstrip() if text.lower().endswith(unit.lower()) else text

    values = [(line, bare(text)) for line, text in sheet.column(key)]
    mark = (
        decimal
        or decimal_shown(text for _, text in values)
        or elsewhere
        or _unshown_mark(sheet, values, below)
    )
    least = -below if signed else 0.0

    def read(text: str) -> float:
        digits = bare(text)
        # Where only one reading is possible, a stray spelling is still clear.
        fitting = [name for name, pattern in _PATTERNS.items() if pattern.fullmatch(digits)]
        if not fitting or (decimal and decimal not in fitting):
            raise ValueError(f"{text[:40]!r} is not a number of {unit}".removesuffix(" of "))
        is_comma = (mark if mark in fitting else fitting[0]) == "comma"
        if below <= 1000 and not decimal and _EITHER.fullmatch(digits):
            is_comma = "," in digits
        value = float(
            re.sub(r"[. ']", "", digits).replace(",", ".") if is_comma else re.sub(r"[, ']", "", digits)
        )
        if not (isfinite(value) and least <= value < below):
            raise ValueError(
                f"{text[:40]!r} is out of range: it must be at least {least:.0f} and under {below:.0f} {unit}"
            )
        return value

    return read


def decimal_shown(texts: Iterable[str]) -> Decimal | None:
    """The mark, if some of the texts can be read in only one way, and all of those in the same."""
    shown = _marks(texts)
    return shown.pop() if len(shown) == 1 else None


def _marks(texts: Iterable[str]) -> set[Decimal]:
    point, comma = _PATTERNS["point"].fullmatch, _PATTERNS["comma"].fullmatch
    return {"point" if point(text) else "comma" for text in texts if bool(point(text)) != bool(comma(text))}


def _unshown_mark(sheet: Sheet, values: list[tuple[int, str]], below: float) -> Decimal:
    shown = _marks(text for _, text in values)
    for line, text in values:
        # With commas between the values, a bare point can only be the decimal one.
        is_plain = sheet.separator == "," and "." in text and not shown
        if below > 1000 and _EITHER.fullmatch(text) and not is_plain:
            raise BadInputError(
                f"{sheet.path}:{line}: {text!r} is ambiguous: is that a decimal or a thousands mark? "
                "Say which mark is the decimal one, with --decimal point or --decimal comma"
            )
    return "point"
