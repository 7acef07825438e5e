"""A YAML file as plain values and their lines, and the problems found in it.

Every scalar stays text: what `22:30`, `no` or `0700` means is for the key that holds it to say.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import CollectionEndEvent, CollectionStartEvent
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from gateway.base.errors import BadInputError
from gateway.base.textfile import read_text

MAX_BYTES = 128 * 1024
MAX_DEPTH = 16
MAX_VALUES = 20_000
_MAX_LISTED = 100
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")

# The path to a value: its keys, and its indices in lists.
Where = tuple[str | int, ...]


class DocumentError(BadInputError):
    """Problems in a YAML file, as (line, text). The message has one `FILE:LINE: text` for each."""

    def __init__(self, path: Path, *problems: tuple[int, str]) -> None:
        lines = [f"{path}:{line}: {text}" for line, text in problems[:_MAX_LISTED]]
        if len(problems) > _MAX_LISTED:
            lines.append(f"{path}: and {len(problems) - _MAX_LISTED} more")
        super().__init__("\n".join(lines))
        self.path = path
        self.problems = problems


@dataclass
class Document:
    path: Path
    root: dict[str, object] = field(default_factory=dict)
    lines: dict[Where, int] = field(default_factory=dict)
    problems: list[tuple[int, str]] = field(default_factory=list)

    def line(self, where: Where) -> int:
        """Returns the line of that value, or of the nearest value around it that the file has."""
        while where and where not in self.lines:
            where = where[:-1]
        return self.lines.get(where, 1)

    def complain(self, where: Where, problem: str) -> None:
        """Notes a problem with that value, for `raise_problems` to raise with all the others."""
        self.problems.append((self.line(where), _with_key_path(where, problem)))

    def remark(self, where: Where, text: str) -> str:
        """Returns `FILE:LINE: key: text`, for something that is not an error."""
        return f"{self.path}:{self.line(where)}: {_with_key_path(where, text)}"

    def raise_problems(self) -> None:
        if self.problems:
            ordered = sorted(dict.fromkeys(self.problems), key=lambda problem: problem[0])
            raise DocumentError(self.path, *ordered)

    def beside(self, name: str) -> Path:
        """Returns a path that the file names. It is relative to the file, not to the working directory."""
        return (self.path.parent / Path(name).expanduser()).absolute()


def read_document(path: Path) -> Document:
    """Reads a YAML file. Raises BadInputError if it cannot be parsed; lesser problems are only noted."""
    # Text copied from a web page is often indented with no-break spaces.
    text = read_text(path, MAX_BYTES).replace("\u00a0", " ")
    text = "\n".join(line.rstrip() for line in text.split("\n"))
    try:
        _refuse_excess(path, text)
        nodes = [node for node in YAML(typ="safe", pure=True).compose_all(text) if node.value != ""]
    except MarkedYAMLError as error:
        raise DocumentError(path, _syntax_problem(error, text)) from None
    except (YAMLError, ValueError, AssertionError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise DocumentError(
            path, (line, "not valid YAML: remove any control characters or directives")
        ) from None
    if len(nodes) != 1 or not isinstance(nodes[0], MappingNode):
        raise DocumentError(path, (1, "expected one YAML document with lines of the form 'key: value'"))
    document = Document(path)
    document.root = cast(dict[str, object], _to_plain_values(nodes[0], (), document, iter(range(MAX_VALUES))))
    return document


def _refuse_excess(path: Path, text: str) -> None:
    """Refuses a file that is too large or too deep, before its tree is built, which takes far longer."""
    depth = 0
    for count, event in enumerate(YAML(typ="safe", pure=True).parse(text)):
        if isinstance(event, CollectionStartEvent):
            depth += 1
        elif isinstance(event, CollectionEndEvent):
            depth -= 1
        if count > MAX_VALUES:
            raise DocumentError(path, (event.start_mark.line + 1, f"more than {MAX_VALUES} keys and values"))
        if depth > MAX_DEPTH:
            raise DocumentError(
                path, (event.start_mark.line + 1, f"nested more than {MAX_DEPTH} levels deep")
            )


def _syntax_problem(error: MarkedYAMLError, text: str) -> tuple[int, str]:
    """Returns the error's line and a text of our own. The library's quotes the line, which may be secret."""
    mark = error.problem_mark or error.context_mark
    lines = text.split("\n")
    index = min(mark.line if mark else 0, len(lines) - 1)
    hint = "check the indentation, the space after each colon, and that quotes and brackets are closed"
    if "\t" in lines[index]:
        hint = "indent with spaces, not tabs"
    began = ""
    if error.context_mark and error.context_mark.line < index and "block" not in str(error.context):
        began = f" in what begins on line {error.context_mark.line + 1}"
    return index + 1, f"not valid YAML ({error.problem}){began}: {hint}"


def _spend_allowance(node: Node, document: Document, allowance: Iterator[int], depth: int) -> None:
    """Counts one more value. Aliases can make a small file expand without bound."""
    if next(allowance, None) is None or depth > MAX_DEPTH:
        limits = f"{MAX_VALUES} values or {MAX_DEPTH} levels"
        problem = f"expands to more than {limits}: use fewer aliases"
        raise DocumentError(document.path, (node.start_mark.line + 1, problem))


def _to_plain_values(
    node: Node, where: Where, document: Document, allowance: Iterator[int], depth: int = 0
) -> object:
    """Returns a node as dicts, lists and text, with `<<` merged, and notes each value's line."""
    _spend_allowance(node, document, allowance, depth)
    if isinstance(node, SequenceNode):
        document.lines.update(
            {(*where, index): item.start_mark.line + 1 for index, item in enumerate(node.value)}
        )
        return [
            _to_plain_values(item, (*where, index), document, allowance, depth + 1)
            for index, item in enumerate(node.value)
        ]
    if not isinstance(node, MappingNode):
        return None if str(node.tag).endswith(":null") else _scalar_text(node, document)
    merged: dict[str, object] = {}
    own: dict[str, object] = {}
    for key_node, value_node in node.value:
        key = _scalar_text(key_node, document) if isinstance(key_node.value, str) else None
        line = key_node.start_mark.line + 1
        if not isinstance(key, str) or key in own:
            # Its value is not read, but aliases multiply the complaint.
            _spend_allowance(key_node, document, allowance, depth)
        if not isinstance(key, str):
            document.problems.append((line, "a key must be a plain word"))
        elif key == "<<":
            parents = _to_plain_values(value_node, where, document, allowance, depth + 1)
            for parent in parents if isinstance(parents, list) else [parents]:
                if isinstance(parent, dict):
                    merged = parent | merged
        elif key in own:
            first = document.line((*where, key))
            document.problems.append(
                (line, _with_key_path((*where, key), f"already given on line {first}: keep one"))
            )
        else:
            document.lines[(*where, key)] = line
            own[key] = _to_plain_values(value_node, (*where, key), document, allowance, depth + 1)
    return merged | own


def _scalar_text(node: Node, document: Document) -> str:
    """Returns a scalar's text, and refuses escapes that no path, topic or log can take.

    A pair of surrogates is joined first, since that is how JSON writes an emoji.
    """
    text: str = node.value
    if _NOT_TEXT.search(text):
        text = text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
    if _NOT_TEXT.search(text):
        problem = (
            "an escape such as \\0 or \\ud800 is no character: remove it, or put the text in single quotes"
        )
        raise DocumentError(document.path, (node.start_mark.line + 1, problem))
    return text


def _with_key_path(where: Where, text: str) -> str:
    name = ".".join(str(part)[:64] if str(part).isprintable() else repr(part)[:64] for part in where)
    return f"{name}: {text}" if name else text
