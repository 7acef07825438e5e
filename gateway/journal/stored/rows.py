"""The core's state as rows of the journal's table `state`, and back.

The row `home` has what belongs to no load, and each load has a row such as `chargers/garage`. Each row holds
a JSON object with its `format` and its `state`, and is read by itself, so damage to one costs no other.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from math import isfinite
from typing import Any

from gateway.base.logs import log
from gateway.core.limits.timeline import Timeline
from gateway.core.state import HomeState
from gateway.journal.stored.chargers import StoredCharger
from gateway.journal.stored.home import StoredHome, StoredLimit
from gateway.journal.stored.model import Stored
from gateway.journal.stored.switched import StoredAppliance, StoredHeater
from gateway.journal.stored.upgrade import split_format_1

# Raise this when a key is renamed or changes its meaning, and add a step to `upgrade.py`.
FORMAT = 2
HOME_ROW = "home"
TOTALS_ROW = "totals"
# By the attribute of HomeState that holds them, which also begins the name of their rows.
LOAD_MODELS: Mapping[str, type[Stored]] = {
    "chargers": StoredCharger,
    "heaters": StoredHeater,
    "appliances": StoredAppliance,
}


def encode_state(state: HomeState) -> dict[str, str]:
    """Returns the JSON of each row, by its name."""
    rows = {HOME_ROW: _encode(StoredHome, state)}
    for group, model in LOAD_MODELS.items():
        rows |= {f"{group}/{name}": _encode(model, load) for name, load in getattr(state, group).items()}
    return rows


def decode_state(rows: Mapping[str, str]) -> HomeState:
    """Returns the state in those rows. Whatever cannot be read is logged, and starts anew."""
    parts = _parse_rows(rows)
    home = _decode(StoredHome, HOME_ROW, parts.get(HOME_ROW, {})) or HomeState()
    loads: dict[str, dict[str, Any]] = {group: {} for group in LOAD_MODELS}
    for row_name, part in parts.items():
        group, _, name = row_name.partition("/")
        if group in LOAD_MODELS and (load := _decode(LOAD_MODELS[group], row_name, part)):
            loads[group][name] = load
    return replace(home, **loads)


def encode_timeline(timeline: Timeline) -> str:
    return json.dumps([StoredLimit.model_validate(limit).model_dump() for limit in timeline])


def decode_timeline(row_name: str, text: str | None) -> Timeline:
    try:
        return tuple(StoredLimit.model_validate(limit).to_core() for limit in json.loads(text or "[]"))
    except (ValueError, TypeError, RecursionError):
        _report_loss(row_name)
        return ()


def decode_totals(text: str | None) -> dict[str, float]:
    """Returns the energy in Wh that each load has drawn in all."""
    try:
        totals_wh = dict(json.loads(text or "{}"))
    except (ValueError, TypeError, RecursionError):
        _report_loss(TOTALS_ROW)
        return {}
    for name, total_wh in list(totals_wh.items()):
        if not (isinstance(total_wh, int | float) and isfinite(total_wh)):
            _report_loss(f"{TOTALS_ROW}: {name}")
            del totals_wh[name]
    return totals_wh


def _report_loss(part: str) -> None:
    log.error("a stored state cannot be read, so it starts anew", which=part)


def _encode(model: type[Stored], part: object) -> str:
    stored = model.model_validate(part).model_dump_json(by_alias=True)
    return f'{{"format":{FORMAT},"state":{stored}}}'


def _parse_rows(rows: Mapping[str, str]) -> dict[str, object]:
    """Returns the `state` of each row in today's format, by the row's name."""
    parts: dict[str, object] = {}
    for name, text in rows.items():
        if name != HOME_ROW and name.partition("/")[0] not in LOAD_MODELS:
            continue
        try:
            parts |= _parse_row(name, text)
        except (ValueError, RecursionError):
            _report_loss(name)
    return parts


def _parse_row(name: str, text: str) -> dict[str, object]:
    document = json.loads(text)
    if not isinstance(document, dict):
        raise ValueError("not an object")
    if name == HOME_ROW and "format" not in document:
        return split_format_1(document)
    return {name: document.get("state")}


def _decode(model: type[Stored], row_name: str, part: object) -> Any:
    """Returns the core's object, or None if nothing of the row can be used."""
    if not isinstance(part, dict):
        _report_loss(row_name)
        return None
    damaged_fields: list[str] = []
    # Every field of a row's own model has a default, so this cannot fail.
    stored = model.model_validate(part, context=damaged_fields)
    for field in damaged_fields:
        _report_loss(f"{row_name}: {field}")
    return stored.to_core()
