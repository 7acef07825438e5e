"""Turns the status into a health check and into Prometheus metrics."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from gateway.ports.status import ChargerStatus, Status

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_MEANINGS = {
    "limited": "1 while the operator's limit is below the contract's maximum",
    "limit_watts": "The operator's limit",
    "budget_kwh": "What the contract lets the operator withhold in one window",
    "budget_used_kwh": "What the operator has withheld in the last window",
    "breaches": "Breaches of the contract on record",
    "operator_connected": "1 while the operator's broker is connected",
    "operator_dropped_total": "Messages from the operator that were refused",
    "journal_ok": "1 while the journal can be written",
    "clock_ok": "1 while the time of day is trusted",
    "grid_power_watts": "At the grid meter; negative while exporting",
    "price_per_kwh": "The price of power now",
    "load_up": "1 while the load's device answers",
    "load_state": "1 for the state that the load is in",
    "load_power_watts": "What the load draws",
    "load_energy_kwh_total": "What the load has drawn in all",
    "charge_wanted_kwh": "The target of this charge",
    "charge_delivered_kwh": "What the battery has got of it",
    "charge_short_kwh": "What would be missing at the deadline in the worst case",
    "charge_at_risk": "1 while the charge is at risk or late",
    "charge_deadline_timestamp_seconds": "When the car is to be ready",
    "charge_guaranteed_timestamp_seconds": "When it is ready in the worst case",
}
_Sample = tuple[str, Mapping[str, str], float | None]


def find_problems(status: Status) -> list[str]:
    """Returns the parts that have a problem. It gives no details, as /healthz needs no password."""
    found = {
        "journal": status["journal_problem"],
        "clock": status["clock_problem"],
        "operator": status["operator"] and not status["operator"]["connected"],
        "device": any(load["state"] in ("offline", "fault") for load in status["loads"].values()),
        "meter": status["meter"] and status["meter"]["problem"],
        "prices": status["prices"] and status["prices"]["problem"],
        "fault": status["faults"],
    }
    return [name for name, is_so in found.items() if is_so]


def format_metrics(status: Status) -> str:
    """Returns the metrics in Prometheus's text format. What is not known is left out, never given as 0."""
    families: dict[str, list[str]] = {name: [] for name in _MEANINGS}
    for name, labels, value in _samples(status):
        if value is not None:
            pairs = ",".join(f'{label}="{_escape(text)}"' for label, text in labels.items())
            families[name].append(f"energy_gateway_{name}{pairs and '{' + pairs + '}'} {float(value):.15g}\n")
    return "".join(
        f"# HELP energy_gateway_{name} {_MEANINGS[name]}\n"
        f"# TYPE energy_gateway_{name} {'counter' if name.endswith('_total') else 'gauge'}\n{''.join(lines)}"
        for name, lines in families.items()
        if lines
    )


def _samples(status: Status) -> Iterator[_Sample]:
    """Yields each metric's name, labels and value."""
    contract = status["contract"]
    operator = status["operator"]
    yield "limited", {}, status["limited"]
    yield "limit_watts", {}, status["limit_w"]
    yield "budget_kwh", {}, contract["budget_kwh"]
    yield "budget_used_kwh", {}, contract["used_kwh"]
    yield "breaches", {}, contract["breaches"]
    yield "operator_connected", {}, operator["connected"] if operator else None
    yield "operator_dropped_total", {}, operator["dropped"] if operator else None
    yield "journal_ok", {}, not status["journal_problem"]
    yield "clock_ok", {}, not status["clock_problem"]
    yield "grid_power_watts", {}, status["meter"]["power_w"] if status["meter"] else None
    yield "price_per_kwh", {}, status["prices"]["price"] if status["prices"] else None
    for name, load in status["loads"].items():
        own = {"load": name}
        yield "load_up", own, load["state"] != "offline"
        yield "load_state", own | {"state": load["state"]}, 1
        yield "load_power_watts", own, load["power_w"]
        yield "load_energy_kwh_total", own, load["energy_kwh"]
        if load["kind"] == "charger":
            yield "charge_wanted_kwh", own, load["wanted_kwh"]
            yield "charge_delivered_kwh", own, load["delivered_kwh"]
            yield "charge_short_kwh", own, load["short_kwh"]
            yield "charge_at_risk", own, _is_at_risk(load)
            yield "charge_deadline_timestamp_seconds", own, _seconds(load["deadline"])
            yield "charge_guaranteed_timestamp_seconds", own, _seconds(load["guaranteed_by"])


def _is_at_risk(charger: ChargerStatus) -> bool | None:
    """Returns whether the charge is at risk or late; None if it may have a deadline, but has no verdict."""
    if charger["seems_full"]:
        return False
    if charger["outlook"] in (None, "unknown"):
        is_clear = charger["state"] == "no_car" or (charger["outlook"] and not charger["deadline"])
        return False if is_clear else None
    return charger["outlook"] in ("at_risk", "late")


def _seconds(iso_time: str | None) -> float | None:
    return datetime.fromisoformat(iso_time).timestamp() if iso_time else None


def _escape(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
