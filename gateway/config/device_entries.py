"""Reading a charger's or the meter's entry: the keys that every kind has, and those of its own kind."""

from collections.abc import Sequence
from functools import cache
from typing import Any, cast

from pydantic import ConfigDict

from gateway.base.fields import AnySection, Section
from gateway.ports.devices import DeviceSpec
from gateway.ports.kinds import Context, DeviceEntry, DeviceKind


def with_keys_of(kinds: Sequence[DeviceKind], common: type[AnySection]) -> type[AnySection]:
    """Returns a model with the common keys and those of all the kinds."""
    return cast(type[AnySection], _combine(common, tuple(kinds)))


def read_device(context: Context, kinds: Sequence[DeviceKind], entry: DeviceEntry) -> DeviceSpec | None:
    """Finds the entry's kind by its keys, and lets that read it. Returns None after a complaint."""
    document = context.document
    given = {name for name, value in entry.raw.items() if value is not None}
    chosen = next((kind for kind in kinds if kind.selector in given), None)
    if chosen is None:
        document.complain(entry.where, f"add the key {' or '.join(repr(kind.selector) for kind in kinds)}")
        return None
    for other in kinds:
        for name in (given & set(other.keys.keys())) - set(chosen.keys.keys()):
            if name == other.selector:
                document.complain((*entry.where, name), f"give either this or '{chosen.selector}'")
            else:
                document.complain((*entry.where, name), f"this goes with '{other.selector}': remove it")
    return chosen.read(context, entry)


@cache
def _combine(common: type[Section], kinds: tuple[DeviceKind, ...]) -> type:
    def require_a_selector(schema: dict[str, Any]) -> None:
        if len(kinds) == 1:
            schema.setdefault("required", []).append(kinds[0].selector)
        else:
            schema["oneOf"] = [{"required": [kind.selector]} for kind in kinds]

    members = {"__module__": __name__, "model_config": ConfigDict(json_schema_extra=require_a_selector)}
    return type(common.__name__, (common, *(kind.keys for kind in reversed(kinds))), members)
