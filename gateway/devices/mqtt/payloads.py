"""Reading values from a device's JSON. Each function raises DroppedError for a garbled payload."""

import json
from math import isfinite

from gateway.protocol.messages import MAX_BYTES, DroppedError


def check_size(payload: bytes) -> None:
    if len(payload) > MAX_BYTES:
        raise DroppedError(f"larger than {MAX_BYTES} bytes")


def field(payload: bytes, *path: str) -> object:
    """The value at that path of a JSON payload, or None."""
    check_size(payload)
    try:
        value = json.loads(payload)
    except (ValueError, RecursionError):
        raise DroppedError("not JSON") from None
    if path and not isinstance(value, dict):
        raise DroppedError("not a JSON object")
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def number(value: object, what: str, low: float, high: float) -> float | None:
    if value is None:
        return None
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float)
        or not (low <= value <= high and isfinite(value))
    ):
        raise DroppedError(f"the {what} is not a number from {low:g} to {high:g}")
    return float(value)
