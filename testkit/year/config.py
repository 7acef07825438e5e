"""A home's config file, with the edits that its owner has made since the first day."""

import json
from dataclasses import dataclass

from testkit.year.plan import HEATER_PIN, HEATER_W, WASHER_W

# Where the chargers that never answer are said to be, behind the first charger's address.
SILENT_UNITS = (101, 102, 103)


@dataclass(frozen=True)
class Edits:
    """Loads are given by the names that they had on the first day."""

    renamed: frozenset = frozenset()
    left_out: frozenset = frozenset()
    # Other prices, and settings that make the drivers start anew. No device behaves differently for them.
    is_retuned: bool = False
    has_silent_units: bool = False

    @property
    def summary(self):
        changes = [f"{load} renamed" for load in sorted(self.renamed)]
        changes += [f"{load} left out" for load in sorted(self.left_out)]
        changes += ["retuned"] if self.is_retuned else []
        changes += ["with silent units"] if self.has_silent_units else []
        return ", ".join(changes) or "as at first"

    def name_of(self, load):
        return other_name(load) if load in self.renamed else load


def other_name(load):
    return f"new-{load}"


def config_text(plan, edits=None):
    """JSON is YAML too. Names under .invalid never resolve: the transports are in memory."""
    edits = edits or Edits()
    night = {"from": "01:00", "to": "07:00", "price": "18 ct/kWh"}
    by_day = "33 ct/kWh" if edits.is_retuned else "32 ct/kWh"
    config = {
        "home": {"id": "home", "timezone": plan.zone.key, "state_dir": "state"},
        "local_mqtt": {"url": "mqtt://local.invalid"},
        "prices": {"windows": [night], "default": by_day, "feed_in": "8 ct/kWh"},
        "loads": _loads(plan, edits),
    }
    if edits.is_retuned:
        config["home"]["voltage"] = "229.999 V"
    if plan.has_operator:
        config["operator"] = {"url": "mqtt://operator.invalid", "cell": "cell"}
        config["contract"] = _contract(plan)
    if plan.fuse_a:
        config["meter"] = {"profile": "eastron-sdm630", "host": "meter.invalid", "fuse": f"{plan.fuse_a} A"}
    return json.dumps(config, indent=1)


def _contract(plan):
    contract = {
        "max_power": f"{plan.max_w} W",
        "min_power": f"{plan.min_w} W",
        "max_reduction": f"{plan.reduction_s}s",
    }
    return contract | ({"covers": "house", "base_load": "1 kW"} if plan.covers_house else {})


def _loads(plan, edits):
    loads = {one.name: _charger(one) for one in plan.chargers}
    for line, plug in enumerate(plan.plugs, 1):
        loads[plug.name] = _washer(plug, edits) | ({"lines": f"L{line}"} if plan.fuse_a else {})
    loads["boiler"] = _heater(plan)
    if edits.has_silent_units:
        host = f"{plan.chargers[0].name}.invalid"
        for unit in SILENT_UNITS:
            loads[f"unit-{unit}"] = {"kind": "charger", "profile": "abb-terra-ac", "host": host, "unit": unit}
    return {edits.name_of(name): load for name, load in loads.items() if name not in edits.left_out}


def _charger(plan):
    return {
        "kind": "charger",
        "profile": plan.model,
        "host": f"{plan.name}.invalid",
        "policy": plan.policy,
        "min_pause": f"{plan.min_pause_s}s",
        "efficiency": {"eta": "92%", "loss": f"{plan.loss:.0%}"} if plan.loss else "92%",
        "usual": {"energy": f"{plan.usual_wh} Wh", "by": f"{plan.by_hour:02}:00"},
        **({"program": plan.program} if plan.program else {}),
    }


def _washer(plan, edits):
    return {
        "kind": "washing_machine",
        "plug": {"type": plan.kind, "topic": plan.name},
        **({"program": plan.program} if plan.program else {}),
        **({"power": f"{WASHER_W - 10} W"} if edits.is_retuned else {}),
    }


def _heater(plan):
    on_plug = {"plug": {"type": "tasmota", "topic": "boiler"}}
    return {
        "kind": "water_heater",
        **(on_plug if plan.has_heater_plug else {"relay": {"pin": HEATER_PIN}}),
        "power": f"{HEATER_W} W",
        **({"program": "pdr"} if plan.has_operator else {}),
        "min_pause": f"{plan.heater_pause_s}s",
        "min_run": f"{plan.heater_pause_s}s",
    }
