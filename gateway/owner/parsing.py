"""Commands as they arrive in words, from the command line, the API and Home Assistant."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

from gateway.base import units
from gateway.base.errors import FieldError, naming
from gateway.base.fields import suggest
from gateway.core.settings import POLICIES
from gateway.ports.commands import (
    Amount,
    Command,
    Energy,
    Level,
    OptOut,
    RequestStart,
    Resume,
    RunNow,
    SetPolicy,
    SetTarget,
    SetUsual,
)

Words = Mapping[str, str]
Value = TypeVar("Value")


@dataclass(frozen=True)
class Syntax:
    # Takes the load's name and the fields that were given.
    parse: Callable[[str, Words], Command]
    fields: tuple[str, ...] = ()


def parse_command(command: str, load: str, words: Mapping[str, object]) -> Command:
    """Returns the typed command, or raises FieldError. A field that is None counts as left out."""
    if command not in COMMANDS:
        raise FieldError("command", f"{command[:64]!r} is not a command: {suggest(command[:64], COMMANDS)}")
    syntax = COMMANDS[command]
    given = {}
    for field, value in words.items():
        if field not in syntax.fields:
            hint = suggest(field[:64], syntax.fields) if syntax.fields else "it takes none"
            raise FieldError(field[:64], f"'{command}' has no field {field[:64]!r}: {hint}")
        if not isinstance(value, str | None):
            raise FieldError(field, "expected text, with its unit if it has one")
        if value is not None:
            given[field] = value
    return syntax.parse(load, given)


def parse_amount(text: str) -> Amount:
    """Reads `20 kWh` or `80%`. Raises ValueError."""
    return Level(units.share(text)) if text.strip().endswith("%") else Energy(units.energy_wh(text))


def _optional(words: Words, field: str, parse: Callable[[str], Value]) -> Value | None:
    with naming(field):
        return parse(words[field]) if field in words else None


def _set_target(load: str, words: Words) -> SetTarget:
    return SetTarget(
        load,
        by=_optional(words, "by", units.time_or_date),
        level=_optional(words, "level", units.share),
        battery_wh=_optional(words, "battery", units.energy_wh) if words.get("battery") else None,
        amount=_optional(words, "energy", parse_amount),
    )


def _set_usual(load: str, words: Words) -> SetUsual:
    with naming("days"):
        days = units.weekdays(words.get("days", "mon-sun"))
    return SetUsual(
        load,
        days,
        by=_optional(words, "by", units.time_of_day),
        level=_optional(words, "level", units.share),
        amount=_optional(words, "energy", _usual_amount),
    )


def _usual_amount(text: str) -> Amount | Literal["none", "default"]:
    match text.strip().lower():
        case "none":
            return "none"
        case "default":
            return "default"
    return parse_amount(text)


def _set_policy(load: str, words: Words) -> SetPolicy:
    word = words.get("policy", "")[:64]
    policy = next((policy for policy in POLICIES if policy == word), None)
    if policy is None and word != "default":
        raise FieldError("policy", f"{word!r} is not a policy: {suggest(word, (*POLICIES, 'default'))}")
    return SetPolicy(load, policy)


COMMANDS = {
    "charge": Syntax(_set_target, ("energy", "by", "level", "battery")),
    "usual": Syntax(_set_usual, ("days", "energy", "by", "level")),
    "policy": Syntax(_set_policy, ("policy",)),
    "request": Syntax(lambda load, _: RequestStart(load)),
    "run-now": Syntax(lambda load, words: RunNow(load, _optional(words, "for", units.duration_s)), ("for",)),
    "opt-out": Syntax(lambda load, _: OptOut(load)),
    "resume": Syntax(lambda load, _: Resume(load)),
}
