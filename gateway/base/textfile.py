"""The one place where users' files are opened and decoded."""

import codecs
from pathlib import Path

from gateway.base.errors import BadInputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """Returns the file's text, with every kind of line ending as a newline. Raises BadInputError."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise BadInputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > max_bytes:
        raise BadInputError(f"{path}: larger than the limit of {max_bytes // 1024} KiB")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise BadInputError(
            f"{path}: this is a spreadsheet or an archive: save it as plain text (CSV or YAML)"
        )
    try:
        text = _decode(raw)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise BadInputError(f"{path}: this is not a text file: save it as UTF-8")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    """Decodes by the byte-order mark, or else as UTF-16 if zeros abound, as UTF-8, or as Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    head = raw[:200]
    if head.count(0) > len(head) / 4:
        return raw.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Keys, numbers and dates are ASCII, so the choice of code page cannot change a result.
        return raw.decode("cp1252", errors="replace")
