"""A model of charger or meter, described by a file. docs/profiles.md is the reference."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import BeforeValidator, Field

from gateway.base import units
from gateway.base.document import Where, read_document
from gateway.base.errors import BadInputError
from gateway.base.fields import Duration, Section, between, parse, suggest
from gateway.core.model.readings import PlugState
from gateway.devices.modbus.registers import (
    MAX_WORDS_A_READ,
    Block,
    Condition,
    Register,
    Value,
    encode,
    holds,
    number_or_word,
)

_BUILT_IN = Path(__file__).parent / "profiles"

# Registers with these names mean something to the driver, and are read at every poll.
CURRENTS = ("current_l1", "current_l2", "current_l3")
VOLTAGES = ("voltage_l1", "voltage_l2", "voltage_l3")
POWERS = ("power_l1", "power_l2", "power_l3")
_MEASURED = ("power", "energy", *CURRENTS, *VOLTAGES, "watchdog_left", "failsafe_in_force", "limit_in_force")


def _written_value(text: object) -> object:
    value = number_or_word(text)
    if not isinstance(value, float) and value not in ("current", "failsafe_current"):
        raise ValueError("expected a number, 'current' or 'failsafe_current'")
    return value


_Gap = Annotated[float, between(units.duration_s, "0s", "10s")]


class StateRule(Section):
    state: PlugState = Field(alias="is")
    when: Condition = Field(default_factory=dict)


class WarningRule(Section):
    say: str
    when: Condition


class Write(Section):
    target: str = Field(alias="write")
    value: Annotated[float | Literal["current", "failsafe_current"], BeforeValidator(_written_value)]
    # The register that shows the value afterwards.
    check: str | None = None
    # Some variants of the model lack it, so a refusal is no fault.
    optional: bool = False
    # It is written whenever one before it in the list has been, and only then.
    follows: bool = False

    def amount(self, current_a: float, failsafe_a: float) -> float:
        if isinstance(self.value, float):
            return self.value
        return current_a if self.value == "current" else failsafe_a


class PhaseWrite(Write):
    # What the charger shows while it is on that many phases.
    when: Condition = Field(min_length=1)


class PhaseSwitching(Section):
    # From a switch to the next current, and to the next switch.
    pause: Annotated[float, between(units.duration_s, "0s", "1h")] = 60.0
    spacing: Annotated[float, between(units.duration_s, "1s", "2h")] = 300.0
    # What a unit shows if it is fitted and set up for switching.
    able: Condition = Field(default_factory=dict)
    # What it shows is only what was asked for, so the currents have to confirm a switch to one phase.
    shows_request: bool = False
    one: PhaseWrite
    three: PhaseWrite

    def shown(self, values: Mapping[str, Value]) -> int | None:
        is_one, is_three = holds(self.one.when, values), holds(self.three.when, values)
        return None if is_one == is_three else 1 if is_one else 3


class SerialDefaults(Section):
    baudrate: int = Field(9600, ge=300, le=1_000_000)
    parity: Literal["none", "even", "odd"] = "none"
    stopbits: int = Field(1, ge=1, le=2)


class DeviceProfile(Section):
    name: str
    notes: str = ""
    # The facts that have one source, or none.
    doubts: tuple[str, ...] = ()
    unit: int = Field(1, ge=0, le=255)
    serial: SerialDefaults = Field(default_factory=lambda: SerialDefaults.model_validate({}))
    poll: Annotated[float, between(units.duration_s, "0.1s", "10s")] = 1.0
    request_gap: _Gap = 0.0
    read_gap: _Gap = 0.0
    # The silence that it needs before a request, whichever unit on the line spoke last.
    line_gap: Annotated[float, between(units.duration_s, "0s", "0.25s")] = 0.0
    registers: dict[str, Register]
    blocks: tuple[Block, ...] = ()

    def polled(self) -> set[str]:
        raise NotImplementedError

    def problems(self) -> Iterator[tuple[Where, str]]:
        for index, block in enumerate(self.blocks):
            if not 0 <= block.last - block.first < MAX_WORDS_A_READ:
                yield ("blocks", index), f"a block runs upwards, over {MAX_WORDS_A_READ} registers at most"
        for key, register in self.registers.items():
            for name in (register.rescale.when.keys() if register.rescale else set()) - self.registers.keys():
                yield ("registers", key), f"no register is named {name!r}: {suggest(name, self.registers)}"


class Profile(DeviceProfile):
    max_current: Annotated[float, between(units.current_a, "6 A", "80 A")] = 32.0
    current_step: Annotated[float, between(units.current_a, "0.1 A", "1 A")] = 1.0
    write_gap: _Gap = 0.0
    hold: Duration = 0.0
    watchdog: Duration | None = None
    repeat_setpoint: bool = False
    states: tuple[StateRule, ...] = Field(min_length=1)
    warnings: tuple[WarningRule, ...] = ()
    setup: tuple[Write, ...] = ()
    charge: tuple[Write, ...] = Field(min_length=1)
    pause: tuple[Write, ...] = Field(min_length=1)
    keepalive: tuple[Write, ...] = ()
    # What it shows while it waits for its keep-alive, settings and set-point to be written again.
    rewrite_when: Condition = Field(default_factory=dict)
    phases: PhaseSwitching | None = None

    def polled(self) -> set[str]:
        conditions = [*(rule.when for rule in self.states), *(rule.when for rule in self.warnings)]
        conditions += [one.rescale.when for one in self.registers.values() if one.rescale]
        conditions.append(self.rewrite_when)
        checks = (write.check for write in (*self.charge, *self.pause) if write.check)
        return {*(name for when in conditions for name in when), *checks, *self.registers.keys() & _MEASURED}

    def problems(self) -> Iterator[tuple[Where, str]]:
        yield from super().problems()
        yield from _charger_problems(self)

    def rescale_problems(self, max_a: float) -> Iterator[str]:
        """Yields each write that would not fit its register under `rescale`, at currents up to `max_a`.

        These do not make the profile unusable, since the device may never meet the condition.
        """
        switches = (self.phases.one, self.phases.three) if self.phases else ()
        for write in (*self.setup, *self.charge, *self.pause, *self.keepalive, *switches):
            try:
                encode(self.registers[write.target].rescaled(), write.amount(max_a, max_a))
            except ValueError as error:
                yield f"{error}: check the 'rescale' of {write.target!r} in the profile"

    def plug_state(self, values: Mapping[str, Value]) -> PlugState:
        """The first rule that holds. A state that the profile does not know is a fault."""
        return next((rule.state for rule in self.states if holds(rule.when, values)), "fault")

    def warning(self, values: Mapping[str, Value]) -> str | None:
        return next((rule.say for rule in self.warnings if holds(rule.when, values)), None)


class MeterProfile(DeviceProfile):
    def polled(self) -> set[str]:
        return set(self.registers)

    def problems(self) -> Iterator[tuple[Where, str]]:
        yield from super().problems()
        if "power" not in self.registers:
            yield ("registers",), "a meter needs a register named 'power'"


AnyProfile = TypeVar("AnyProfile", bound=DeviceProfile)


def built_in(model: type[DeviceProfile]) -> dict[str, Path]:
    folder = _BUILT_IN / "meters" if model is MeterProfile else _BUILT_IN
    return {path.stem: path for path in sorted(folder.glob("*.yaml"), key=lambda path: path.stem)}


def find_profile(name: str, folder: Path, model: type[AnyProfile]) -> AnyProfile:
    """A built-in profile by its name, or a file by its path from `folder`."""
    if re.fullmatch(r"(~/|(?!~)).{0,1000}\.ya?ml", name):
        return read_profile(folder / Path(name).expanduser(), model)
    known = built_in(model)
    if name not in known:
        raise BadInputError(
            f"{name[:64]!r} is not a built-in profile or a .yaml file: {suggest(name, known)}"
        )
    return read_profile(known[name], model)


def read_profile(path: Path, model: type[AnyProfile]) -> AnyProfile:
    document = read_document(path)
    profile = parse(document, (), model, document.root)
    for where, problem in profile.problems() if profile else ():
        document.complain(where, problem)
    document.raise_problems()
    assert profile is not None
    return profile


def _charger_problems(profile: Profile) -> Iterator[tuple[Where, str]]:
    named: list[tuple[Where, str]] = [(("rewrite_when",), name) for name in profile.rewrite_when]
    for key in ("states", "warnings"):
        named += [
            ((key, index), name) for index, rule in enumerate(getattr(profile, key)) for name in rule.when
        ]
    for key in ("setup", "charge", "pause", "keepalive"):
        for index, write in enumerate(getattr(profile, key)):
            named += [((key, index), name) for name in (write.target, write.check) if name]
            if problem := _write_problem(profile, write):
                yield (key, index), problem
    if switch := profile.phases:
        named += [(("phases", "able"), name) for name in switch.able]
        for key, setting in (("one", switch.one), ("three", switch.three)):
            named += [(("phases", key), name) for name in (setting.target, *setting.when)]
            if not isinstance(setting.value, float) or setting.check or setting.optional or setting.follows:
                yield ("phases", key), "a switch takes only 'write', a number as its 'value', and 'when'"
            elif problem := _write_problem(profile, setting):
                yield ("phases", key), problem
        if switch.shows_request and not profile.registers.keys() >= set(CURRENTS):
            yield ("phases", "shows_request"), "this needs the registers current_l1 to current_l3"
    for where, name in named:
        if name not in profile.registers:
            yield where, f"no register is named {name!r}: {suggest(name, profile.registers)}"
    if all(write.value != "current" for write in profile.charge):
        yield ("charge",), "one of these must have 'value: current'"
    if (profile.keepalive or profile.repeat_setpoint) and not profile.watchdog:
        yield ("watchdog",), "a keep-alive needs the watchdog's time-out, like 'watchdog: 60s'"
    if profile.watchdog and profile.poll > profile.watchdog / 4:
        yield ("poll",), "it must be a quarter of the watchdog's time-out or less"


def _write_problem(profile: Profile, write: Write) -> str | None:
    register = profile.registers.get(write.target)
    if register is None:
        return None
    if register.table == "input":
        return "an input register cannot be written: name a holding register or a coil"
    try:
        encode(register, write.amount(profile.max_current, profile.max_current))
    except ValueError as error:
        return str(error)
    return None
