"""Reads a CSV file whose headings are known: finds the separator, the header and the wanted columns."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from gateway.base.errors import BadInputError
from gateway.base.textfile import read_text

MAX_BYTES = 32 * 1024 * 1024
MAX_TITLE_ROWS = 50
# A spreadsheet may save all its 16,384 columns.
_MAX_COLUMNS = 20_000
SEPARATORS = ",;\t|"
_ABSENT = {"", "na", "n/a", "n/e", "#n/a", "nan", "null", "none", "-"}
_UNIT = re.compile(r"|-|k?wh?|date|time|local|utc|[ymdhs./: -]{8,}|[(\[]\D*[)\]]", re.IGNORECASE)
TOO_MANY_VALUES = "more values than headings: is a decimal comma not in quotes?"
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    # Counted from 1 among the rows of data, and among the lines of the file.
    number: int
    line: int
    # An absent value is "".
    cells: Mapping[str, str]
    problem: str | None = None


@dataclass(frozen=True)
class Sheet:
    path: Path
    separator: str
    rows: tuple[Row, ...]

    def column(self, key: str) -> list[tuple[int, str]]:
        """Returns (line, text) for each value that the column has."""
        return [(row.line, row.cells[key]) for row in self.rows if not row.problem and row.cells[key]]


def read_sheet(path: Path, columns: Mapping[str, str]) -> Sheet:
    """Returns the wanted columns of a file. `columns` maps each key to its heading in the file."""
    text = read_text(path, MAX_BYTES)
    separator, header_line, headings = _find_header(path, text, list(columns.values()))
    for heading in columns.values():
        if headings.count(_heading_key(heading)) > 1:
            raise BadInputError(f"{path}:{header_line}: two columns are named {heading!r}: rename one")
    places = {key: headings.index(_heading_key(heading)) for key, heading in columns.items()}
    width = max(index for index, heading in enumerate(headings, start=1) if heading)
    rows: list[Row] = []
    for line, cells in records(path, text, separator):
        if line <= header_line or is_decoration(cells, is_first=not rows):
            continue
        # Files that were joined end to end repeat the header. The first cell is tried alone, for speed.
        if _heading_key(cells[0]) == headings[0] and list(map(_heading_key, cells)) == headings:
            continue
        values = {key: value_in(cells, place) for key, place in places.items()}
        problem = TOO_MANY_VALUES if any(cells[width:]) else None
        rows.append(Row(len(rows) + 1, line, values, problem))
    return Sheet(path, separator, tuple(rows))


def split_line(line: str, separator: str) -> list[str]:
    """Returns the cells of one line, read on its own."""
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [clean_cell(cell) for cell in cells]


def cell_at(cells: Sequence[str], place: int) -> str:
    """Returns that cell, or "" if the row is shorter."""
    return cells[place] if place < len(cells) else ""


def value_in(cells: list[str], place: int) -> str:
    """Returns that cell, or "" if it stands for an absent value, like `n/a`."""
    value = cell_at(cells, place)
    return "" if value.lower() in _ABSENT else value


def is_decoration(cells: list[str], is_first: bool) -> bool:
    """Returns whether a row is a comment, a code fence, a line of totals, or the units under the headings."""
    if cells[0].startswith(("#", "```")) and not any(cells[1:]):
        return True
    if is_first and all(_UNIT.fullmatch(cell) for cell in cells):
        return True
    return bool(_TOTAL.fullmatch(cells[0])) and not any(":" in cell for cell in cells[1:])


def _find_header(path: Path, text: str, wanted: Sequence[str]) -> tuple[str, int, list[str]]:
    """Returns the separator, the line and the heading keys of the first row that has all wanted headings."""
    head = "".join(islice(io.StringIO(text), MAX_TITLE_ROWS))
    # The row that is most like a header, for the error: (wanted headings in it, words in it, -line, cells).
    best: tuple[int, int, int, list[str]] = (-1, 0, 0, [])
    for separator in SEPARATORS:
        for line, content in enumerate(head.split("\n"), start=1):
            cells = split_line(content[:100_000], separator)
            headings = [_heading_key(cell) for cell in cells]
            found = sum(_heading_key(heading) in headings for heading in wanted)
            if found == len(wanted):
                return separator, line, headings
            words = sum(cell[:1].isalpha() for cell in cells)
            best = max(best, (found, words, -line, cells))
    *_, negated_line, cells = best
    if not any(cells):
        raise BadInputError(f"{path}: no header found: the first row should be {','.join(wanted)}")
    missing = [heading for heading in wanted if _heading_key(heading) not in map(_heading_key, cells)]
    shown = ", ".join(repr(cell[:40]) for cell in cells[:30])
    raise BadInputError(
        f"{path}:{-negated_line}: no column named {', '.join(missing)}; the columns are {shown}"
    )


def records(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yields the line and the cells of each row that is not empty."""
    lines = (line.rstrip(" \n") + "\n" for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            if len(record) > _MAX_COLUMNS:
                raise BadInputError(f"{path}:{line}: more than {_MAX_COLUMNS} columns")
            cells = [clean_cell(cell) for cell in record]
            # A stray quote swallows the rows after it, and they must not vanish unnoticed.
            if any("\n" in cell and cell.rsplit("\n", 1)[1].count(separator) >= 2 for cell in cells):
                raise BadInputError(f"{path}:{line}: a quote opens here and runs over further rows: close it")
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise BadInputError(f"{path}:{line}: not readable as CSV ({error}): is a quote left open?") from None


def clean_cell(cell: str) -> str:
    # The normal form turns full-width digits and no-break spaces into plain ones.
    return unicodedata.normalize("NFKC", cell).replace("\u200b", "").replace("\ufeff", "").strip()


def _heading_key(heading: str) -> str:
    """Returns a heading without case, spaces and punctuation, so that `Plug-in` matches `plug_in`."""
    return re.sub(r"[\W_]+", "", clean_cell(heading).casefold())
