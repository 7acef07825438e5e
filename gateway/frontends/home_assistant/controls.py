"""What is set in Home Assistant, as the household's commands."""

import re
from dataclasses import dataclass

from gateway.base.errors import FieldError
from gateway.owner.commands import Household, Json
from gateway.owner.targets import MAX_ENERGY_WH

_FIXED = {
    "charge_now": {"ON": "run-now", "OFF": "resume"},
    "opt_out": {"ON": "opt-out", "OFF": "resume"},
    "run_now": {"PRESS": "run-now"},
}
_FIELDS = {"target": "energy", "deadline": "by"}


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
            await self._household.command("policy", name, {"policy": text})
        elif text in _FIXED[key]:
            await self._household.command(_FIXED[key][text], name, {})
        else:
            raise FieldError(key, f"expected {' or '.join(_FIXED[key])}")

    def shown(self, name: str, load: Json) -> Json:
        """What is added to the load's status."""
        draft = self._standing_draft(name, load)
        return {"refusal": self.refusals.get(name), "draft": {draft.key: draft.text} if draft else {}}

    async def _set_target(self, name: str, key: str, text: str) -> None:
        load = self._household.status()["loads"][name]
        draft = self._standing_draft(name, load)
        given = ({draft.key: draft.text} if draft else {}) | {key: text}
        words = {_FIELDS[one]: f"{said} kWh" if one == "target" else said for one, said in given.items()}
        try:
            await self._household.command("charge", name, words)
        except FieldError as error:
            if error.field in words or error.field not in _FIELDS.values():
                raise
            self._drafts[name] = _Draft(key, text, _target(load))
        else:
            self._drafts.pop(name, None)

    def _standing_draft(self, name: str, load: Json) -> _Draft | None:
        if name in self._drafts and self._drafts[name].beside != _target(load):
            del self._drafts[name]
        return self._drafts.get(name)


def _target(load: Json) -> object:
    return load["wanted_kwh"], load["deadline"]


def _kwh(text: str) -> str:
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?", text) or float(text) * 1000 > MAX_ENERGY_WH:
        raise FieldError("target", f"expected a number of kWh from 0 to {MAX_ENERGY_WH // 1000}")
    return f"{round(float(text), 3):g}"
