"""Numbers with a decimal point or comma. The mark is settled for a whole column, never value by value."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import isfinite
from typing import Literal

from gateway.tables.errors import ask_to_choose
from gateway.tables.sheet import Sheet

Decimal = Literal["point", "comma"]

_FITS_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


@dataclass(frozen=True)
class Quantity:
    """What a column holds."""

    # A value may name it, or leave it out.
    unit: str
    # Every value's size is under this. If it is 1000 or less, no mark can be a thousands mark.
    below: float
    signed: bool = False


def number_reader(
    sheet: Sheet, key: str, quantity: Quantity, decimal: Decimal | None, elsewhere: Decimal | None = None
) -> Callable[[str], float]:
    """Returns a parser for the column's values, which raises ValueError for a bad one.

    The decimal mark is `decimal` if that is given, or else the one that the column shows. `elsewhere` is the
    mark of the file's other columns, which counts where this one shows none.
    """
    unit = quantity.unit
    below = quantity.below

    def strip_unit(text: str) -> str:
        text = " ".join(text.replace("\u2212", "-").replace("\u2019", "'").split()).removeprefix("'")
        return text[: len(text) - len(unit)].rstrip() if text.lower().endswith(unit.lower()) else text

    values = [(line, strip_unit(text)) for line, text in sheet.column(key)]
    mark = (
        decimal
        or decimal_shown(text for _, text in values)
        or elsewhere
        or _default_mark(sheet, values, below)
    )
    least = -below if quantity.signed else 0.0

    def read(text: str) -> float:
        digits = strip_unit(text)
        # Where only one reading is possible, a stray spelling is still clear.
        fitting = [name for name, pattern in _PATTERNS.items() if pattern.fullmatch(digits)]
        if not fitting or (decimal and decimal not in fitting):
            of_unit = f" of {unit}" if unit else ""
            raise ValueError(f"{text[:40]!r} is not a number{of_unit}")
        is_comma = (mark if mark in fitting else fitting[0]) == "comma"
        if below <= 1000 and not decimal and _FITS_EITHER_MARK.fullmatch(digits):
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
    """Returns the decimal mark, if some texts can be read in only one way and all of those agree."""
    shown = _marks_shown(texts)
    return shown.pop() if len(shown) == 1 else None


def _marks_shown(texts: Iterable[str]) -> set[Decimal]:
    point = _PATTERNS["point"].fullmatch
    comma = _PATTERNS["comma"].fullmatch
    return {"point" if point(text) else "comma" for text in texts if bool(point(text)) != bool(comma(text))}


def _default_mark(sheet: Sheet, values: list[tuple[int, str]], below: float) -> Decimal:
    """Returns the point for a column that shows no mark, unless a value's meaning depends on the choice."""
    shown = _marks_shown(text for _, text in values)
    for line, text in values:
        # With commas between the values, a bare point can only be the decimal one.
        is_plain = sheet.separator == "," and "." in text and not shown
        if below > 1000 and _FITS_EITHER_MARK.fullmatch(text) and not is_plain:
            raise ask_to_choose(
                f"{sheet.path}:{line}: {text!r} is ambiguous: is that a decimal or a thousands mark? "
                "Say which mark is the decimal one",
                flag="--decimal",
                key="decimal",
                choices=("point", "comma"),
            )
    return "point"
