"""What the owner can ask for. The command line, the page and Home Assistant all come through here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import time
from typing import Any, Protocol

from gateway.base import units
from gateway.base.errors import FieldError, naming
from gateway.base.fields import suggest
from gateway.core.ev.session import ChargerState, with_target
from gateway.core.model.localtime import next_occurrence
from gateway.core.settings import POLICIES, Home, Usual
from gateway.core.state import (
    HomeState,
    with_appliance,
    with_charger,
    with_opt_out,
    with_run_now,
    without_override,
)
from gateway.owner.targets import TargetRequest, amount, if_it_holds, requested_target

Json = dict[str, Any]
Words = Mapping[str, str]

_LONGEST_RUN_NOW_S = 31 * 86400


class Household(Protocol):
    """The running gateway, as the page and Home Assistant see it."""

    def status(self) -> Json:
        """It takes some milliseconds of the control loop's thread, so callers share the result."""

    def chart(self) -> Json: ...

    async def command(self, command: str, name: str, words: Mapping[str, object]) -> Json:
        """The load's status, once the wish is on disk. Raises FieldError, or FailureError if it is not."""


@dataclass(frozen=True)
class _Call:
    home: Home
    state: HomeState
    name: str
    words: Words
    now: float

    @property
    def own(self) -> ChargerState:
        return self.state.chargers[self.name]


@dataclass(frozen=True)
class Command:
    apply: Callable[[_Call], HomeState]
    # The kind of load that it is for, and its fields.
    kind: str
    fields: tuple[str, ...] = ()


def carried_out(
    home: Home, state: HomeState, command: str, name: str, words: Mapping[str, object], now: float
) -> HomeState:
    """Raises FieldError. A field that is None counts as left out."""
    if command not in COMMANDS:
        raise FieldError("command", f"{command[:64]!r} is not a command: {suggest(command[:64], COMMANDS)}")
    known = COMMANDS[command]
    names = {
        "charger": [*state.chargers],
        "appliance": [*state.appliances],
        "appliance or heater": [*state.appliances, *state.heaters],
        "load": [*state.chargers, *state.heaters, *state.appliances],
    }[known.kind]
    if name not in names:
        hint = suggest(name[:64], names) if names else "there is none"
        raise FieldError("name", f"no {known.kind} is named {name[:64]!r}: {hint}")
    given = {}
    for field, value in words.items():
        if field not in known.fields:
            hint = suggest(field[:64], known.fields) if known.fields else "it takes none"
            raise FieldError(field[:64], f"'{command}' has no field {field[:64]!r}: {hint}")
        if not isinstance(value, str | None):
            raise FieldError(field, "expected text, with its unit if it has one")
        if value is not None:
            given[field] = value
    return known.apply(_Call(home, state, name, given, now))


def _charge(call: _Call) -> HomeState:
    request, home = TargetRequest(**call.words), call.home
    with naming("energy"):
        target = requested_target(request, home.charger(call.name), call.own, call.now, home.zone)
    return with_charger(call.state, call.name, with_target(call.own, target))


def _usual(call: _Call) -> HomeState:
    with naming("days"):
        days = units.weekdays(call.words.get("days", "mon-sun"))
    week, energy = dict(call.own.week), call.words.get("energy", "").strip().lower()
    if energy in ("none", "default") and (extra := sorted(call.words.keys() & {"by", "level"})):
        raise FieldError(extra[0], f"the energy {energy!r} takes no {extra[0]!r}")
    for day in days:
        if energy == "default":
            week.pop(day, None)
        else:
            week[day] = None if energy == "none" else _usual_on(call, day)
    return with_charger(call.state, call.name, replace(call.own, week=week))


def _usual_on(call: _Call, day: int) -> Usual:
    """What the request leaves out stays as it is."""
    charger, words = call.home.charger(call.name), call.words
    standing = call.own.week.get(day, charger.usual)
    with naming("by"):
        by = units.time_of_day(words.get("by")) if "by" in words or not standing else standing.by
    if standing and words.keys() & {"energy", "level", "by"} == {"by"}:
        return replace(standing, by=by)
    with naming("level"):
        level = units.share(words["level"]) if "level" in words else None
        if (level or 0) > 1:
            raise ValueError("the level must be from 0% to 100%")
    if level is None and standing and standing.battery and words.get("energy", "").strip().endswith("%"):
        level = standing.battery.level
    with naming("energy"):
        energy_wh, battery = amount(words.get("energy", ""), level, charger.battery_wh)
    if battery is None and standing:
        battery = if_it_holds(standing.battery, energy_wh, charger, [charger.usual])
    return Usual(energy_wh, by, battery)


def _policy(call: _Call) -> HomeState:
    word = call.words.get("policy", "")[:64]
    chosen = next((policy for policy in POLICIES if policy == word), None)
    if chosen is None and word != "default":
        raise FieldError("policy", f"{word!r} is not a policy: {suggest(word, (*POLICIES, 'default'))}")
    # The config's own is not stored, so that a later change there takes effect.
    chosen = None if chosen == call.home.charger(call.name).policy else chosen
    return with_charger(call.state, call.name, replace(call.own, policy=chosen))


def _request(call: _Call) -> HomeState:
    return with_appliance(call.state, call.name, replace(call.state.appliances[call.name], order="ask"))


def _run_now(call: _Call) -> HomeState:
    if call.name in call.state.chargers and call.own.session is None:
        raise FieldError("name", f"no car is plugged in at {call.name!r}")
    try:
        lasts_s = units.duration_s(call.words.get("for", "2h"))
    except ValueError as error:
        raise FieldError("for", f"--for: {error}") from None
    if lasts_s > _LONGEST_RUN_NOW_S:
        raise FieldError("for", "--for: at most 31 days")
    # Only a stated duration shortens what stands, such as an opt-out.
    heater = None if "for" in call.words else call.state.heaters.get(call.name)
    return with_run_now(call.state, call.name, max(call.now + lasts_s, heater.run_until if heater else 0.0))


def _opt_out(call: _Call) -> HomeState:
    return with_opt_out(call.state, call.name, next_occurrence(time(), call.now, call.home.zone))


def _resume(call: _Call) -> HomeState:
    return without_override(call.state, call.name)


COMMANDS = {
    "charge": Command(_charge, "charger", ("energy", "by", "level", "battery")),
    "usual": Command(_usual, "charger", ("days", "energy", "by", "level")),
    "policy": Command(_policy, "charger", ("policy",)),
    "request": Command(_request, "appliance"),
    "run-now": Command(_run_now, "load", ("for",)),
    "opt-out": Command(_opt_out, "appliance or heater"),
    "resume": Command(_resume, "load"),
}
