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

Where = tuple[str | int, ...]


@dataclass
class Document:
    path: Path
    root: dict[str, object] = field(default_factory=dict)
    lines: dict[Where, int] = field(default_factory=dict)
    problems: list[tuple[int, str]] = field(default_factory=list)

    def line(self, where: Where) -> int:
        while where and where not in self.lines:
            where = where[:-1]
        return self.lines.get(where, 1)

    def complain(self, where: Where, problem: str) -> None:
        self.problems.append((self.line(where), _prefixed(where, problem)))

    def remark(self, where: Where, text: str) -> str:
        return f"{self.path}:{self.line(where)}: {_prefixed(where, text)}"

    def raise_problems(self) -> None:
        if self.problems:
            ordered = sorted(dict.fromkeys(self.problems), key=lambda problem: problem[0])
            shown = [f"{self.path}:{line}: {text}" for line, text in ordered[:_MAX_LISTED]]
            more = [f"{self.path}: and {len(ordered) - len(shown)} more"] * (len(ordered) > len(shown))
            raise BadInputError("\n".join(shown + more))

    def beside(self, name: str) -> Path:
        """A path in the file is relative to the file, not to wherever the command was started."""
        return (self.path.parent / Path(name).expanduser()).absolute()


def read_document(path: Path) -> Document:
    # Text copied from a web page is often indented with no-break spaces.
    text = read_text(path, MAX_BYTES).replace("\u00a0", " ")
    text = "\n".join(line.rstrip() for line in text.split("\n"))
    try:
        _refuse_excess(path, text)
        nodes = [node for node in YAML(typ="safe", pure=True).compose_all(text) if node.value != ""]
    except MarkedYAMLError as error:
        raise BadInputError(_syntax_error(path, error, text)) from None
    except (YAMLError, ValueError, AssertionError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise BadInputError(
            f"{path}:{line}: not valid YAML: remove any control characters or directives"
        ) from None
    if len(nodes) != 1 or not isinstance(nodes[0], MappingNode):
        raise BadInputError(f"{path}:1: expected one YAML document with lines of the form 'key: value'")
    document = Document(path)
    document.root = cast(dict[str, object], _plain(nodes[0], (), document, iter(range(MAX_VALUES))))
    return document


def _refuse_excess(path: Path, text: str) -> None:
    """Before the tree is built, which takes far longer."""
    depth = 0
    for count, event in enumerate(YAML(typ="safe", pure=True).parse(text)):
        if count > MAX_VALUES:
            raise BadInputError(f"{path}:{event.start_mark.line + 1}: more than {MAX_VALUES} keys and values")
        depth += isinstance(event, CollectionStartEvent) - isinstance(event, CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise BadInputError(
                f"{path}:{event.start_mark.line + 1}: nested more than {MAX_DEPTH} levels deep"
            )


def _syntax_error(path: Path, error: MarkedYAMLError, text: str) -> str:
    # The library's own text quotes the line, which may hold a secret.
    mark = error.problem_mark or error.context_mark
    lines = text.split("\n")
    index = min(mark.line if mark else 0, len(lines) - 1)
    hint = "check the indentation, the space after each colon, and that quotes and brackets are closed"
    if "\t" in lines[index]:
        hint = "indent with spaces, not tabs"
    began = ""
    if error.context_mark and error.context_mark.line < index and "block" not in str(error.context):
        began = f" in what begins on line {error.context_mark.line + 1}"
    return f"{path}:{index + 1}: not valid YAML ({error.problem}){began}: {hint}"


def _count(node: Node, document: Document, allowance: Iterator[int], depth: int) -> None:
    if next(allowance, None) is None or depth > MAX_DEPTH:
        limits = f"{MAX_VALUES} values or {MAX_DEPTH} levels"
        raise BadInputError(
            f"{document.path}:{node.start_mark.line + 1}: expands to more than {limits}: use fewer aliases"
        )


def _plain(node: Node, where: Where, document: Document, allowance: Iterator[int], depth: int = 0) -> object:
    _count(node, document, allowance, depth)
    if isinstance(node, SequenceNode):
        document.lines.update(
            {(*where, index): item.start_mark.line + 1 for index, item in enumerate(node.value)}
        )
        return [
            _plain(item, (*where, index), document, allowance, depth + 1)
            for index, item in enumerate(node.value)
        ]
    if not isinstance(node, MappingNode):
        return None if str(node.tag).endswith(":null") else _text(node, document)
    merged: dict[str, object] = {}
    own: dict[str, object] = {}
    for key_node, value_node in node.value:
        key = _text(key_node, document) if isinstance(key_node.value, str) else None
        line = key_node.start_mark.line + 1
        if not isinstance(key, str) or key in own:
            # Its value is not read, but aliases multiply the complaint.
            _count(key_node, document, allowance, depth)
        if not isinstance(key, str):
            document.problems.append((line, "a key must be a plain word"))
        elif key == "<<":
            parents = _plain(value_node, where, document, allowance, depth + 1)
            for parent in parents if isinstance(parents, list) else [parents]:
                if isinstance(parent, dict):
                    merged = parent | merged
        elif key in own:
            first = document.line((*where, key))
            document.problems.append(
                (line, _prefixed((*where, key), f"already given on line {first}: keep one"))
            )
        else:
            document.lines[(*where, key)] = line
            own[key] = _plain(value_node, (*where, key), document, allowance, depth + 1)
    return merged | own


def _text(node: Node, document: Document) -> str:
    """Escapes can spell what no path, topic or log takes. JSON writes an emoji as a pair of them."""
    text: str = node.value
    if _NOT_TEXT.search(text):
        text = text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
    if _NOT_TEXT.search(text):
        raise BadInputError(
            f"{document.path}:{node.start_mark.line + 1}: an escape such as \\0 or \\ud800 is no character: "
            "remove it, or put the text in single quotes"
        )
    return text


def _prefixed(where: Where, text: str) -> str:
    name = ".".join(str(part)[:64] if str(part).isprintable() else repr(part)[:64] for part in where)
    return f"{name}: {text}" if name else text
