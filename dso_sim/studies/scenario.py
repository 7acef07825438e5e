"""Loads a study by name or from a file, applies `--set`, and returns a scenario that can be run."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from dso_sim.studies.model import Run, Study, StudyKeys, rng_for_run
from dso_sim.studies.sources import Files
from gateway.base.document import MAX_DEPTH, Document, Where, read_document
from gateway.base.errors import BadInputError
from gateway.base.fields import parse, suggest

NAMES = ("qbap", "threshold", "admission", "ddls", "pdr")


@dataclass(frozen=True)
class Scenario:
    keys: StudyKeys
    study: Study
    # As they were written, defaults included.
    settings: Mapping[str, Any]
    # The data files, and those with the scenario's own.
    data: tuple[Path, ...]
    inputs: tuple[Path, ...]
    notes: tuple[str, ...]

    def run(self, number: int) -> Run:
        """Makes one run, with its figures as plain Python numbers."""
        result = self.study.run(rng_for_run(self.keys, number))
        return Run({key: np.asarray(value).item() for key, value in result.figures.items()}, result.curves)


@dataclass
class _MergedDocument(Document):
    """The defaults, the user's file and the flags as one. A problem is blamed on its value's source."""

    overridden: list[Where] = field(default_factory=list)
    flags: Mapping[str, str] = field(default_factory=dict)
    messages: list[str] = field(default_factory=list)

    def complain(self, where: Where, problem: str) -> None:
        if any(where[: len(key)] == key[: len(where)] for key in self.overridden) and where:
            key = ".".join(map(str, where))[:100]
            self.messages.append(f"{self.flags.get(key, f'--set {key}')}: {problem}")
        else:
            self.messages.append(
                self.remark(where, problem) if where and self.lines else f"{self.path}: {problem}"
            )


def built_in(name: str) -> Path:
    """Returns the study's own file. It holds the defaults too, so a user's file needs only what differs."""
    return Path(__file__).with_name("scenarios") / f"{name}.yaml"


def overrides_from(flag: str, pairs: Sequence[str]) -> dict[str, str]:
    """Returns the keys and values of a flag's `key=value` pairs."""
    overrides = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals and value) or key.count(".") >= MAX_DEPTH:
            raise BadInputError(f"{flag}: {pair[:100]!r} is not understood: write it like max_reduction=3h")
        overrides[key] = value
    return overrides


def load_scenario(source: str, overrides: Mapping[str, str]) -> Scenario:
    """Checks the keys and reads the data files. `source` is a study's name or a file's path."""
    document, keys = read_keys(source, overrides)
    module = _module(keys.study)
    files = Files(document.beside, ZoneInfo(keys.timezone))
    make: Callable[[StudyKeys, Files], Study] = getattr(module, keys.study.capitalize())
    try:
        study = make(keys, files)
    except ValueError as error:
        raise BadInputError(f"{document.path}: {error}") from None
    defaults = _defaults(keys.study)
    files.notes += [
        f"'{key}' has no effect beside '{other}'"
        for other, replaced in keys.REPLACES.items()
        for key in replaced
        if other in document.root and document.root[key] != defaults[key]
    ]
    inputs = (*files.read, *([] if source in NAMES else [Path(source)]))
    return Scenario(keys, study, document.root, tuple(files.read), inputs, tuple(dict.fromkeys(files.notes)))


def read_keys(
    source: str, overrides: Mapping[str, str], flags: Mapping[str, str] | None = None
) -> tuple[Document, Any]:
    """Returns the merged document and the study's checked keys, without reading any data file.

    `flags` names the flag that set a key, where that is not --set, for the error messages.
    """
    own = _document(source)
    name = own.root.get("study")
    if not isinstance(name, str) or name not in NAMES:
        raise BadInputError(own.remark(("study",), f"name the study: {suggest(str(name), NAMES)}"))
    given = {key: value for key, value in own.root.items() if value is not None}
    merged = _MergedDocument(own.path, deepcopy({**_defaults(name), **given}), own.lines, flags=flags or {})
    for key, value in overrides.items():
        if key == "study":
            raise BadInputError("--set study: give the other study's name or file instead")
        _override(merged, key.split("."), value)
    keys = parse(merged, (), _module(name).Keys, merged.root)
    if keys is None:
        raise BadInputError("\n".join(merged.messages))
    return merged, keys


@cache
def _defaults(name: str) -> Mapping[str, object]:
    return read_document(built_in(name)).root


def _module(name: str) -> Any:
    """Imports a study's module, which has its `Keys` and a class of the study's name, like `Qbap`.

    Only the study that is asked for is imported, since their libraries take long to load.
    """
    return import_module(f"dso_sim.studies.{name}")


def _document(source: str) -> Document:
    if source in NAMES:
        return Document(Path(source), {"study": source})
    if not Path(source).exists():
        raise BadInputError(f"{source[:200]!r} is neither a file nor a study: {suggest(source[:64], NAMES)}")
    document = read_document(Path(source))
    document.raise_problems()
    return document


def _override(document: _MergedDocument, where: list[str], text: str) -> None:
    """Sets a key from the command line, where a value may be a path, a `{table}` or a `[list]`."""
    section: Any = document.root
    for key in where[:-1]:
        if not isinstance(section.get(key), dict):
            section[key] = {}
        section = section[key]
    if where[-1] == "file":  # relative to where it was typed
        section["file"] = str(Path(text).absolute()) if not text.startswith("~") else text
    elif text.startswith("{") and text.endswith("}") and "[" not in text:
        pairs = (pair.rpartition(": ") for pair in text[1:-1].split(","))
        section[where[-1]] = {name.strip(" '\""): value.strip(" '\"") for name, _, value in pairs}
    elif where[-1] in ("compare", "schemes", "plans") and text[0] != "[" and "," in text:
        section[where[-1]] = [item.strip() for item in text.split(",")]
    elif text.startswith("[") and text.endswith("]"):
        section[where[-1]] = [item.strip() for item in text[1:-1].split(",") if item.strip()]
    else:
        section[where[-1]] = text
    document.overridden.append(tuple(where))
