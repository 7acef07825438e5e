"""Reading the states that earlier releases stored. What is here describes the past, and never changes."""

import re
from typing import Any

# Format 1 stored reasons as sentences.
_CODES = {
    "there is room for it": "has_room",
    "the owner said to run now": "run_now",
    "the owner has opted out for today": "opted_out",
    "asking the operator": "asking_operator",
    "admitted by the operator": "admitted",
    "the operator asks it to wait": "told_to_wait",
    "queued for the operator's release": "queued",
    "released by the operator": "released",
    "the operator is silent": "operator_silent",
    "it has waited as long as it may": "waited_longest",
    "its deadline allows no more waiting": "deadline_ends_wait",
    "its temperature is not known": "temperature_unknown",
    "it may have been running already": "began_unseen",
    "it has been started, and would not resume after a cut": "would_not_resume",
    "the gateway was stopped": "gateway_stopped",
    "it cannot be switched": "cannot_switch",
    "it may have been switched on while out of sight": "switched_on_unseen",
    "it may have run on while out of sight": "ran_on_unseen",
    "it was switched on by hand, or by its timer": "switched_on_by_hand",
}
# For a sentence with a number in it: the code, the parameter, and what to divide the number by.
_CODES_WITH_A_NUMBER = {
    r"it was off for (\d+) periods in a row": ("off_too_long", "periods", 1),
    r"it has had no more than (\d+)% of its power lately": ("share_too_low", "share", 100),
    r"it is colder than (-?\d+(?:\.\d+)?) °C": ("too_cold", "celsius", 1),
    r"it is warmer than (-?\d+(?:\.\d+)?) °C": ("too_warm", "celsius", 1),
}


def split_format_1(home: dict[str, Any]) -> dict[str, object]:
    """Returns the rows of format 2 for a state of format 1, which had all loads in the row `home`."""
    home = _upgrade(home)
    parts: dict[str, object] = {"home": home}
    for group in ("chargers", "heaters", "appliances"):
        loads = home.pop(group, None)
        for name, load in loads.items() if isinstance(loads, dict) else ():
            parts[f"{group}/{name}"] = load
    return parts


def _upgrade(part: Any) -> Any:
    if isinstance(part, list):
        return [_upgrade(item) for item in part]
    if not isinstance(part, dict):
        return part
    upgraded = {key: _upgrade(value) for key, value in part.items()}
    # An appliance whose plug had never been heard had an infinity here, which was written as null.
    if part.get("sure_from", 0) is None:
        upgraded["sure_from"] = "Infinity"
    for key in ("why", "excuse"):
        if isinstance(sentence := part.get(key), str):
            upgraded[key] = _reason_for(sentence)
    return upgraded


def _reason_for(sentence: str) -> object:
    """A sentence that is not known stays as it is, and is then reported as a damaged field."""
    if sentence in _CODES:
        return {"code": _CODES[sentence]}
    for pattern, (code, parameter, divisor) in _CODES_WITH_A_NUMBER.items():
        if found := re.fullmatch(pattern, sentence):
            return {"code": code, "params": {parameter: float(found[1]) / divisor}}
    return sentence or None
