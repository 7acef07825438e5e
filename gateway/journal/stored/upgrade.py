"""Reading the states that earlier releases stored. What is here describes the past, and never changes."""

from typing import Any


def split_format_1(home: dict[str, Any]) -> dict[str, object]:
    """Returns the rows of format 2 for a state of format 1, which had all loads in the row `home`."""
    parts: dict[str, object] = {"home": home}
    for group in ("chargers", "heaters", "appliances"):
        loads = home.pop(group, None)
        for name, load in loads.items() if isinstance(loads, dict) else ():
            parts[f"{group}/{name}"] = _upgrade(load)
    return parts


def _upgrade(part: Any) -> Any:
    # An appliance whose plug had never been heard had an infinity here, which was written as null.
    if isinstance(part, dict) and part.get("sure_from", 0) is None:
        return part | {"sure_from": "Infinity"}
    return part
