"""Checking a part of a document against a model, with errors worded for an installer."""

import re
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches
from typing import Annotated, Any, Literal, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from gateway.base import units
from gateway.base.document import Document, Where
from gateway.base.errors import BadInputError

# Words that people try for a key that is spelt otherwise.
_SYNONYMS = {
    "charger": ("loads", "profile"),
    "chargers": ("loads",),
    "devices": ("loads",),
    "wallbox": ("loads", "profile"),
    "model": ("profile",),
    "template": ("profile",),
    "type": ("kind",),
    "ip": ("host",),
    "address": ("host",),
    "slave": ("unit",),
    "id": ("unit",),
    "device": ("serial",),
    "mqtt": ("operator", "broker"),
    "dso": ("operator",),
    "broker": ("url", "operator"),
    "tz": ("timezone",),
    "deadline": ("by",),
    "gpio": ("relay", "pin"),
    "password": ("password_file",),
}


class Section(BaseModel):
    """A part of a YAML file. Unknown keys are errors, and a key with no value counts as absent."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_absent(cls, raw: object) -> object:
        if not isinstance(raw, dict):
            return raw
        known = cls.keys()
        # An error does not tell which model raised it, so the value has to carry the known keys.
        return {
            key: value if key in known else _Unknown(known)
            for key, value in raw.items()
            if value is not None or key not in known
        }

    @classmethod
    def keys(cls) -> tuple[str, ...]:
        return tuple(field.alias or name for name, field in cls.model_fields.items())


class _Unknown(tuple[str, ...]):
    """Stands in for the value of an unknown key, and lists the keys that are known there."""


AnySection = TypeVar("AnySection", bound=Section)


def key(default: object, meaning: str, **rules: Any) -> Any:
    """Declares a config key, from which the reference and the JSON Schema are made.

    The default is written as it would be in a file.
    """
    rules |= {"description": meaning, "validate_default": default is not None}
    return Field(default, **rules)


def between(parse: Callable[[object], float], low: str, high: str) -> BeforeValidator:
    """Returns a validator that parses a quantity, and checks that it is from `low` to `high`."""

    def check(text: object) -> float:
        value = parse(text)
        if not parse(low) <= value <= parse(high):
            raise ValueError(f"{text!r} is out of range: it must be from {low} to {high}")
        return value

    return BeforeValidator(check, json_schema_input_type=str | float)


def matching(pattern: str, rule: str) -> BeforeValidator:
    """Returns a validator for text that fits `pattern`. `rule` is the error if it does not."""

    def check(text: object) -> object:
        if not isinstance(text, str) or not re.fullmatch(pattern, text):
            raise ValueError(rule)
        return text

    return BeforeValidator(check)


def checked_identifier(text: str) -> str:
    """Returns an id if it is safe in an MQTT topic, where other characters have meanings of their own."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", text):
        raise ValueError("use up to 64 letters, digits, dots, dashes and underscores, like 'home-0001'")
    return text


def checked_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        lowered = {zone.lower(): zone for zone in available_timezones()}
        closest = get_close_matches(name.lower()[:64], lowered, n=1)
        hint = f"did you mean '{lowered[closest[0]]}'?" if closest else "write it like Europe/Berlin"
        raise ValueError(f"{name[:64]!r} is not a time zone: {hint}") from None
    return name


def _each_once(lines: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(lines)) < len(lines):
        raise ValueError("name each phase once")
    return lines


def line_numbers(lines: tuple[str, ...] | None) -> tuple[int, ...]:
    return tuple(int(line[1]) for line in lines or ())


Zone = Annotated[str, AfterValidator(checked_zone)]
Identifier = Annotated[str, AfterValidator(checked_identifier)]
FileName = Annotated[
    str, matching(r"(~/|[^~\x00])[^\x00]{0,1000}", "expected a path, like /etc/energy-gateway/x")
]
Power = Annotated[float, between(units.power_w, "0 W", "1000 kW")]
Share = Annotated[float, between(units.share, "0%", "100%")]
Duration = Annotated[float, between(units.duration_s, "0s", "31d")]
Pin = Annotated[int, Field(ge=0, le=27)]
Topic = Annotated[
    str, matching(r"[^+#\x00-\x1f\x7f-\x9f\ud800-\udfff]{1,200}", "expected an MQTT topic, without + or #")
]
Lines = Annotated[
    tuple[Literal["L1", "L2", "L3"], ...],
    BeforeValidator(
        lambda raw: [raw] if isinstance(raw, str) else raw, json_schema_input_type=str | list[str]
    ),
    AfterValidator(_each_once),
]


def parse(document: Document, where: Where, model: type[AnySection], raw: object) -> AnySection | None:
    """Returns the checked section, or None after noting its problems in the document."""
    try:
        return model.model_validate({} if raw is None else raw)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    misspelt_keys = {
        (*error["loc"][:-1], _closest(str(error["loc"][-1]), error["input"]))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    for error in errors:
        # A misspelt key is one problem, not also a missing one.
        if error["type"] != "missing" or error["loc"] not in misspelt_keys:
            document.complain(
                (*where, *(part for part in error["loc"] if part != "[key]")), _describe_error(error)
            )
    return None


def suggest(word: str, known: Iterable[str]) -> str:
    """Returns a hint for an unknown word: the closest known one, or else all of them."""
    known = tuple(known)
    closest = _closest(word, known)
    return f"did you mean '{closest}'?" if closest else f"choose from {', '.join(known)}"


def one_of(names: Collection[str], what: str, name: str) -> str:
    """Returns `name` if it is among `names`, and otherwise raises BadInputError with a hint."""
    if name not in names:
        raise BadInputError(
            f"no {what} is named {name!r}: {suggest(name, names) if names else 'there is none'}"
        )
    return name


def _closest(word: str, known: tuple[str, ...]) -> str | None:
    synonyms = [key for key in _SYNONYMS.get(word.lower(), ()) if key in known]
    return next(iter(synonyms or get_close_matches(word[:64].lower(), known, n=1)), None)


def _describe_error(error: ErrorDetails) -> str:
    context: dict[str, Any] = error.get("ctx", {})
    match error["type"]:
        case "extra_forbidden":
            key = str(error["loc"][-1])
            if re.match(r"\d+ ?[a-zA-Z%]", key):
                return "unknown key: inside { }, put a value with a decimal comma in quotes"
            return f"unknown key: {suggest(key, error['input'])}"
        case "missing":
            return f"missing: add the key '{error['loc'][-1]}'"
        case "value_error":
            return str(context["error"])
        case "model_type" | "dict_type":
            return "expected keys and values here, each as 'key: value'"
        case "literal_error":
            return f"{str(error['input'])[:64]!r} is not known: choose {context['expected']}"
        case "int_parsing" | "int_type":
            return "expected a whole number"
        case "bool_parsing" | "bool_type":
            return "expected true or false"
    return error["msg"].replace("Input should be", "it must be")
