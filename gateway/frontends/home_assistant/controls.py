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

# For each switch and button: the command that each of its payloads stands for.
_FIXED: dict[str, dict[str, Callable[[str], Command]]] = {
    "charge_now": {"ON": RunNow, "OFF": Resume},
    "opt_out": {"ON": OptOut, "OFF": Resume},
    "run_now": {"PRESS": RunNow},
}
_FIELDS = {"target": "energy", "deadline": "by"}


@dataclass(frozen=True)
class Feedback:
    """What a load's controls show beside its status."""

    # Why its last command was refused.
    refusal: str | None = None
    # Half of a target, by the control's key, until the other half comes.
    draft: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Draft:
    key: str
    text: str
    # The target that stood when it was begun. A change from elsewhere ends it.
    beside: object


class Controls:
    """Energy and deadline come one at a time. Where there is no target yet, one waits for the other."""

    def __init__(self, household: Household) -> None:
        self._household = household
        self._drafts: dict[str, _Draft] = {}
        self.refusals: dict[str, str] = {}

    async def carry_out(self, name: str, key: str, text: str) -> None:
        """Raises FieldError and FailureError, as the household does."""
        if key in _FIELDS:
            await self._set_target(name, key, _kwh(text) if key == "target" else text)
        elif key == "policy":
            await self._household.execute(parse_command("policy", name, {"policy": text}))
        elif text in _FIXED[key]:
            await self._household.execute(_FIXED[key][text](name))
        else:
            raise FieldError(key, f"expected {' or '.join(_FIXED[key])}")

    def feedback(self, name: str, load: LoadStatus) -> Feedback:
        draft = self._standing_draft(name, load)
        return Feedback(self.refusals.get(name), {draft.key: draft.text} if draft else {})

    async def _set_target(self, name: str, key: str, text: str) -> None:
        load = self._household.status()["loads"][name]
        draft = self._standing_draft(name, load)
        given = ({draft.key: draft.text} if draft else {}) | {key: text}
        words = {_FIELDS[one]: f"{said} kWh" if one == "target" else said for one, said in given.items()}
        try:
            await self._household.execute(parse_command("charge", name, words))
        except FieldError as error:
            if error.field in words or error.field not in _FIELDS.values():
                raise
            self._drafts[name] = _Draft(key, text, _target(load))
        else:
            self._drafts.pop(name, None)

    def _standing_draft(self, name: str, load: LoadStatus) -> _Draft | None:
        if name in self._drafts and self._drafts[name].beside != _target(load):
            del self._drafts[name]
        return self._drafts.get(name)


def _target(load: LoadStatus) -> object:
    return (load["wanted_kwh"], load["deadline"]) if load["kind"] == "charger" else None


def _kwh(text: str) -> str:
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?", text) or float(text) * 1000 > MAX_ENERGY_WH:
        raise FieldError("target", f"expected a number of kWh from 0 to {MAX_ENERGY_WH // 1000}")
    return f"{round(float(text), 3):g}"
