"""Errors in a table that carry their parts, so that a caller can word them for its own user."""

from collections.abc import Sequence
from pathlib import Path

from gateway.base.errors import BadInputError


class AmbiguousError(BadInputError):
    """The file can be read in several ways, and the user must say which.

    The message names the flags that say so. `for_config` is the same message with the config's keys.
    """

    def __init__(self, with_flags: str, for_config: str) -> None:
        super().__init__(with_flags)
        self.for_config = for_config


def ask_to_choose(question: str, flag: str, key: str, choices: Sequence[str]) -> AmbiguousError:
    """Returns the error that ends `question` with the choices, as values of a flag or of a config key."""
    flags = " or ".join(f"{flag} {choice}" for choice in choices)
    keys = " or ".join(f"'{key}: {choice}'" for choice in choices)
    return AmbiguousError(f"{question}, with {flags}", f"{question}, with {keys}")


class BadRowsError(BadInputError):
    """Some rows cannot be read. The message lists the first `most` of the problems, one on each line."""

    def __init__(self, path: Path, problems: Sequence[str], most: int) -> None:
        lines = list(problems[:most])
        if len(problems) > most:
            lines.append(f"{path}: and {len(problems) - most} more")
        super().__init__("\n".join(lines))
        self.problems = problems
