"""The daemon's status, as rows for a terminal."""

from gateway.frontends.control_socket import Json

Rows = list[tuple[str, str]]

_MOST_BLOCKS = 6


def status_rows(answer: Json) -> Rows:
    limit_w, contract, link = answer["limit_w"], answer["contract"], answer["operator"]
    until = (
        f"until {_short(answer['limit_until'])}" if answer["limit_until"] else f"while {answer['contact']}"
    )
    rows = [("Limit", "none" if limit_w is None else f"{limit_w / 1000:g} kW {until}")]
    if limit_w is not None and not answer.get("limited", True):
        rows = [("Limit", f"none below the contract's maximum ({rows[0][1]})")]
    if (meter := answer["meter"]) and meter["problem"]:
        rows.append(("Meter", f"silent: {meter['problem']}"))
    elif meter:
        currents = " / ".join(f"{amps:.1f} A" for amps in meter["currents_a"])
        rows.append(("Meter", f"{meter['power_w'] / 1000:.2f} kW; {currents}".rstrip("; ")))
    if contract["budget_kwh"] is not None:
        used = f"{contract['used_kwh']:.1f} of {contract['budget_kwh']:.1f} kWh of reductions used"
        rows.append(("Contract", f"{used}; breaches: {contract['breaches']}"))
    if link:
        connection = (
            "connected" if link["connected"] else f"not connected ({link['problem'] or 'connecting'})"
        )
        rows.append(("Operator", f"{connection}; messages dropped: {link['dropped']}"))
    currency = ""
    if prices := answer.get("prices"):
        currency = prices["currency"]
        price = "none" if prices["price"] is None else f"{_money(prices['price'], currency, 3)} a kWh"
        known = prices["known_until"] and f"known until {_short(prices['known_until'])}"
        rows.append(("Price", "; ".join(filter(None, [price, known, prices["problem"]]))))
    if answer.get("limit_warning"):
        rows.append(("Warning", answer["limit_warning"]))
    if answer.get("clock_problem"):
        rows.append(("Clock", f"may be wrong: {answer['clock_problem']}"))
    if answer["journal_problem"]:
        rows.append(("Journal", f"cannot be written: {answer['journal_problem']}"))
    rows += [("Fault", f"{one['part']}: {one['problem']}") for one in answer.get("faults", ())]
    return [
        *rows,
        *(row for name, load in answer["loads"].items() for row in load_rows(name, load, currency)),
    ]


def load_rows(name: str, load: Json, currency: str = "") -> Rows:
    lines = [
        load["state"].replace("_", " ") + (f", {load['power_w'] / 1000:.1f} kW" if load["power_w"] else "")
    ]
    if load.get("wanted_kwh") is not None:
        lines[0] += f"; {load['delivered_kwh'] or 0:.1f} of {load['wanted_kwh']:.1f} kWh"
        lines[0] += f", due {_short(load['deadline'])}"
    lines += [one["text"] for one in load["explanation"]]
    if load.get("outlook_text") and load["deadline"]:
        lines.append(load["outlook_text"])
    lines += [*([f"warning: {load['warning']}"] if load.get("warning") else [])]
    if plan := load.get("plan"):
        lines += _plan_lines(plan, currency)
    if load.get("opted_out_until"):
        lines.append(f"opted out until {_short(load['opted_out_until'])}")
    return [(name if index == 0 else "", line) for index, line in enumerate(lines)]


def _plan_lines(plan: Json, currency: str) -> list[str]:
    blocks: list[Json] = []
    for run in plan["runs"]:
        if blocks and blocks[-1]["end"] == run["start"]:
            run = {
                **run,
                "start": blocks[-1]["start"],
                "power_w": max(run["power_w"], blocks.pop()["power_w"]),
            }
        blocks.append(run)
    lines = [
        f"plan: {_short(one['start'])} to {one['end'][11:16]}, up to {one['power_w'] / 1000:.1f} kW"
        for one in blocks[:_MOST_BLOCKS]
    ]
    if plan["cost"] is not None:
        lines.append(f"cost: {_money(plan['cost'], currency)}")
    if (saving := plan["saving"]) and abs(saving) >= 0.005:
        lines[-1] += (
            f", {_money(abs(saving), currency)} {'less' if saving > 0 else 'more'} than charging at once"
        )
    return lines


def _money(amount: float, currency: str, digits: int = 2) -> str:
    return f"{amount:.{digits}f} {currency}".strip()


def usual_rows(load: Json) -> Rows:
    return [
        (day, f"{usual['energy_kwh']:g} kWh by {usual['by']}" if usual else "no target")
        for day, usual in load["usual"].items()
    ]


def _short(iso_time: str) -> str:
    return iso_time[:16].replace("T", " ")
