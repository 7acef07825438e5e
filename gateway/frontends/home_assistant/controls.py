"""What is set in Home Assistant, as the household's commands."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from gateway.base.errors import FieldError
from gateway.owner.parsing import parse_command
from gateway.owner.targets import MAX_ENERGY_WH
from gateway.ports.commands import Command, OptOut, Resume, RunNow
from gateway.ports.household import Household
from gateway.ports.status import LoadStatus

# For each switch and button, this gives the command that each of its payloads stands for.
_COMMANDS: dict[str, dict[str, Callable[[str], Command]]] = {
    "charge_now": {"ON": RunNow, "OFF": Resume},
    "opt_out": {"ON": OptOut, "OFF": Resume},
    "run_now": {"PRESS": RunNow},
}
_TARGET_FIELDS = {"target": "energy", "deadline": "by"}


@dataclass(frozen=True)
class Feedback:
    """What a load's controls show beside its status."""

    # This says why its last command was refused.
    refusal: str | None = None
    # This holds half of a target, by the control's key, until the other half comes.
    draft: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Draft:
    key: str
    text: str
    # This is the target that stood when the draft was begun. A change from elsewhere ends the draft.
    begun_under: object


class Controls:
    """Turns what is set in Home Assistant into commands.

    A target's energy and deadline come one at a time. If there is no target yet, the first waits for the
    other as a draft.
    """

    def __init__(self, household: Household) -> None:
        self._household = household
        self._drafts: dict[str, _Draft] = {}
        self.refusals: dict[str, str] = {}

    async def carry_out(self, name: str, key: str, text: str) -> None:
        """Carries out what was sent to the load's control `key`. Raises FieldError and FailureError."""
        if key in _TARGET_FIELDS:
            await self._set_target(name, key, _parse_kwh(text) if key == "target" else text)
        elif key == "policy":
            await self._household.execute(parse_command("policy", name, {"policy": text}))
        elif text in _COMMANDS[key]:
            await self._household.execute(_COMMANDS[key][text](name))
        else:
            raise FieldError(key, f"expected {' or '.join(_COMMANDS[key])}")

    def feedback(self, name: str, load: LoadStatus) -> Feedback:
        draft = self._standing_draft(name, load)
        return Feedback(self.refusals.get(name), {draft.key: draft.text} if draft else {})

    async def _set_target(self, name: str, key: str, text: str) -> None:
        load = self._household.status()["loads"][name]
        draft = self._standing_draft(name, load)
        given = ({draft.key: draft.text} if draft else {}) | {key: text}
        words = {
            _TARGET_FIELDS[control]: f"{value} kWh" if control == "target" else value
            for control, value in given.items()
        }
        try:
            await self._household.execute(parse_command("charge", name, words))
        except FieldError as error:
            lacks_other_half = error.field in _TARGET_FIELDS.values() and error.field not in words
            if not lacks_other_half:
                raise
            self._drafts[name] = _Draft(key, text, _target(load))
        else:
            self._drafts.pop(name, None)

    def _standing_draft(self, name: str, load: LoadStatus) -> _Draft | None:
        """Returns the load's draft, after discarding it if the target has changed since it was begun."""
        if name in self._drafts and self._drafts[name].begun_under != _target(load):
            del self._drafts[name]
        return self._drafts.get(name)


def _target(load: LoadStatus) -> object:
    return (load["wanted_kwh"], load["deadline"]) if load["kind"] == "charger" else None


def _parse_kwh(text: str) -> str:
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?", text) or float(text) * 1000 > MAX_ENERGY_WH:
        raise FieldError("target", f"expected a number of kWh from 0 to {MAX_ENERGY_WH // 1000}")
    return f"{round(float(text), 3):g}"
