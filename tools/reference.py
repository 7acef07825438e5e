"""Writes the configuration reference, the JSON Schemas and the table of devices."""

import json
from pathlib import Path

from gateway.config import kinds
from gateway.config.chargers import ChargerSection
from gateway.config.device_entries import with_keys_of
from gateway.config.feed import FeedSection
from gateway.config.load import MAX_LOADS, HomeSection, LocalMqttSection, WebSection
from gateway.config.meter import MeterSection
from gateway.config.sections import ContractSection
from gateway.config.switched import ApplianceSection, HeaterSection
from gateway.devices.modbus.profile import MeterProfile, Profile, built_in, read_profile
from gateway.protocol import messages, programs

ROOT = Path(__file__).parents[1]
MADE = "<!-- Made by `make reference`: change the models and the profiles, not this file. -->"
SECTIONS = {
    "home": HomeSection,
    "contract": ContractSection,
    **{name: kind.keys for name, kind in kinds.SOURCES.items()},
    "meter": with_keys_of(kinds.METERS, MeterSection),
    "feed": FeedSection,
    "local_mqtt": LocalMqttSection,
    "web": WebSection,
}
MESSAGES = {
    "limit": messages.RetainedLimit,
    "status": messages.StatusMessage,
    "admission-request": programs.RequestMessage,
    "admission-decision": programs.DecisionMessage,
    "admission-done": programs.DoneMessage,
    "ddls-codebook": programs.CodebookMessage,
    "ddls-arrival": programs.ArrivalMessage,
    "ddls-release": programs.ReleaseMessage,
    "pdr": programs.PdrMessage,
}
LOADS = {
    "A charger": with_keys_of(kinds.CHARGERS, ChargerSection),
    "A heater": HeaterSection,
    "An appliance": ApplianceSection,
}

CONFIGURATION = f"""# Configuration

{MADE}

One YAML file describes the house. `energy-gateway init` writes a first one, and [config/](../config) has
examples. An editor completes and checks it with [the JSON Schema](../config/schema.json); `energy-gateway
check` also finds what shows only across entries. Only `home` is required. With
an `operator` or a `contact`, the guarantee needs a `contract`.

Quantities carry units, in the usual spellings: `11kW`, `11,04 kW`, `90 min`, `1h30m`, `7:00`. Inside `{{
}}`, a value with a decimal comma needs quotes. Paths are relative to the file. A file may have 128 KiB, 16
levels, 20,000 values and {MAX_LOADS} loads. Each load stands under `loads`, by a name of your choice.
"""
DEVICES = f"""# Devices

{MADE}

**No profile has been tried on hardware.** They follow open-source drivers and public documentation.
Registers agree in two independent sources, except where a doubt is listed; set-up notes mostly have one.
Each profile is tested against an emulator written separately from the same facts, over TCP, RTU, and RTU
over TCP. For another model, [write a profile](profiles.md).
"""


def schema_of(model):
    """With each section in its place, and no null: leaving a key out says the same."""
    whole = model.model_json_schema()

    def plain(node):
        if isinstance(node, list):
            return [plain(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "$ref" in node:
            node = whole["$defs"][node["$ref"].split("/")[-1]] | {
                k: v for k, v in node.items() if k != "$ref"
            }
        if choices := [choice for choice in node.get("anyOf", ()) if choice != {"type": "null"}]:
            rest = {key: value for key, value in node.items() if key != "anyOf"}
            if len(choices) == 1:
                return plain(choices[0] | rest)
            node = rest | {"anyOf": choices}
        return {
            key: plain(value)
            for key, value in node.items()
            if key not in ("title", "$defs") and value is not None
        }

    schema = plain(whole)
    schema.pop("description", None)
    return schema


def schema():
    entries = [schema_of(model) for model in LOADS.values()]
    names = [
        [one["properties"]["kind"].get("const"), *one["properties"]["kind"].get("enum", ())]
        for one in entries
    ]
    load = {
        "type": "object",
        "required": ["kind"],
        "properties": {"kind": {"enum": [name for own in names for name in own if name]}},
        "allOf": [
            {"if": {"properties": {"kind": {"enum": list(filter(None, own))}}}, "then": one}
            for own, one in zip(names, entries, strict=True)
        ],
    }
    loads = {"type": ["object", "null"], "maxProperties": MAX_LOADS, "additionalProperties": load}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A house for energy-gateway",
        "type": "object",
        "required": ["home"],
        "additionalProperties": False,
        "properties": {name: schema_of(model) for name, model in SECTIONS.items()} | {"loads": loads},
    }


def key_rows(section, prefix=""):
    keys = section["properties"]
    for name in sorted(keys, key=lambda name: name not in section.get("required", ())):
        key = keys[name]
        default = "required" if name in section.get("required", ()) else key.get("default", "")
        choices = ", ".join(
            f"`{choice}`" for choice in key.get("enum", [key["const"]] if "const" in key else [])
        )
        meaning = f"{key['description']} ({choices})" if choices else key["description"]
        default = str(default).lower() if isinstance(default, bool) else default
        yield f"| `{prefix}{name}` | {default} | {meaning} |"
        if "properties" in key:
            yield from key_rows(key, f"{prefix}{name}.")


def configuration():
    tables = (
        "\n".join(
            [
                f"## {title}",
                "",
                "| Key | Default | Meaning |",
                "|---|---|---|",
                *key_rows(schema_of(model)),
                "",
            ]
        )
        for title, model in (SECTIONS | LOADS).items()
    )
    return "\n".join([CONFIGURATION, *tables])


def devices():
    def row(name, profile, *more):
        serial = profile.serial
        line = f"; {serial.baudrate} 8{serial.parity[0].upper()}{serial.stopbits}" * (
            "serial" in profile.model_fields_set
        )
        cells = (
            f"`{name}`",
            profile.name,
            f"{profile.unit}{line}",
            *more,
            profile.notes.strip(),
            "; ".join(profile.doubts),
        )
        return f"| {' | '.join(cells)} |"

    lines = [
        DEVICES,
        "## Chargers",
        "",
        "Without a watchdog, a charger keeps its last current if the gateway dies.",
        "",
    ]
    lines += [
        "| Profile | Model | Unit; serial | Watchdog | 1 or 3 phases | Set-up | Doubts |",
        "|---" * 7 + "|",
    ]
    for name, path in built_in(Profile).items():
        profile = read_profile(path, Profile)
        watchdog = f"{profile.watchdog:g} s" if profile.watchdog else "none"
        lines.append(row(name, profile, watchdog, "switches" if profile.phases else ""))
    lines += [
        "",
        "## Meters",
        "",
        "| Profile | Model | Unit; serial | Set-up | Doubts |",
        "|---|---|---|---|---|",
    ]
    lines += [row(name, read_profile(path, MeterProfile)) for name, path in built_in(MeterProfile).items()]
    return "\n".join([*lines, "", "Serial settings that are not shown default to 9600 8N1.", ""])


def message_schema(name, model):
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": f"dso/v1 {name}"}
    return json.dumps(head | model.model_json_schema() | head, indent=1) + "\n"


def files():
    return {
        **{ROOT / f"docs/schemas/{name}.json": message_schema(name, one) for name, one in MESSAGES.items()},
        ROOT / "docs/configuration.md": configuration(),
        ROOT / "docs/devices.md": devices(),
        ROOT / "config/schema.json": json.dumps(schema(), indent=1, ensure_ascii=False) + "\n",
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, "utf-8")
