"""The daemon's status, as rows for a terminal."""

from gateway.frontends.control_socket import Json

Rows = list[tuple[str, str]]

_MOST_BLOCKS = 6


def status_rows(answer: Json) -> Rows:
    """Returns the rows for the house, then its problems, then each load, as pairs of label and text."""
    rows = [("Limit", _limit_text(answer))]
    if meter := answer["meter"]:
        rows.append(("Meter", _meter_text(meter)))
    contract = answer["contract"]
    if contract["budget_kwh"] is not None:
        used = f"{contract['used_kwh']:.1f} of {contract['budget_kwh']:.1f} kWh of reductions used"
        rows.append(("Contract", f"{used}; breaches: {contract['breaches']}"))
    if link := answer["operator"]:
        rows.append(("Operator", _operator_text(link)))
    if prices := answer.get("prices"):
        rows.append(("Price", _price_text(prices)))
    rows += _problem_rows(answer)
    currency = prices["currency"] if prices else ""
    for name, load in answer["loads"].items():
        rows += load_rows(name, load, currency)
    return rows


def _limit_text(answer: Json) -> str:
    if answer["limit_w"] is None:
        return "none"
    end = answer["limit_until"]
    lasting = f"until {_short(end)}" if end else f"while {answer['contact']}"
    text = f"{answer['limit_w'] / 1000:g} kW {lasting}"
    return text if answer.get("limited", True) else f"none below the contract's maximum ({text})"


def _meter_text(meter: Json) -> str:
    if meter["problem"]:
        return f"silent: {meter['problem']}"
    currents = " / ".join(f"{amps:.1f} A" for amps in meter["currents_a"])
    return f"{meter['power_w'] / 1000:.2f} kW; {currents}".rstrip("; ")


def _operator_text(link: Json) -> str:
    connection = "connected" if link["connected"] else f"not connected ({link['problem'] or 'connecting'})"
    return f"{connection}; messages dropped: {link['dropped']}"


def _price_text(prices: Json) -> str:
    price = "none" if prices["price"] is None else f"{_money(prices['price'], prices['currency'], 3)} a kWh"
    known = prices["known_until"] and f"known until {_short(prices['known_until'])}"
    return "; ".join(filter(None, [price, known, prices["problem"]]))


def _problem_rows(answer: Json) -> Rows:
    rows = []
    if answer.get("limit_warning"):
        rows.append(("Warning", answer["limit_warning"]))
    if answer.get("clock_problem"):
        rows.append(("Clock", f"may be wrong: {answer['clock_problem']}"))
    if answer["journal_problem"]:
        rows.append(("Journal", f"cannot be written: {answer['journal_problem']}"))
    return rows + [("Fault", f"{fault['part']}: {fault['problem']}") for fault in answer.get("faults", ())]


def load_rows(name: str, load: Json, currency: str = "") -> Rows:
    """Returns a load's rows. Only the first is labelled, with the load's name."""
    summary = load["state"].replace("_", " ")
    if load["power_w"]:
        summary += f", {load['power_w'] / 1000:.1f} kW"
    if load.get("wanted_kwh") is not None:
        summary += f"; {load['delivered_kwh'] or 0:.1f} of {load['wanted_kwh']:.1f} kWh"
        summary += f", due {_short(load['deadline'])}"
    lines = [summary, *(reason["text"] for reason in load["explanation"])]
    if load.get("outlook_text") and load["deadline"]:
        lines.append(load["outlook_text"])
    if load.get("warning"):
        lines.append(f"warning: {load['warning']}")
    if plan := load.get("plan"):
        lines += _plan_lines(plan, currency)
    if load.get("opted_out_until"):
        lines.append(f"opted out until {_short(load['opted_out_until'])}")
    return [(name if index == 0 else "", line) for index, line in enumerate(lines)]


def _join_adjacent_runs(runs: list[Json]) -> list[Json]:
    """Returns one block for each unbroken series of runs, with the highest power among them."""
    blocks: list[Json] = []
    for run in runs:
        if blocks and blocks[-1]["end"] == run["start"]:
            blocks[-1]["end"] = run["end"]
            blocks[-1]["power_w"] = max(run["power_w"], blocks[-1]["power_w"])
        else:
            blocks.append(dict(run))
    return blocks


def _plan_lines(plan: Json, currency: str) -> list[str]:
    blocks = _join_adjacent_runs(plan["runs"])
    lines = [
        f"plan: {_short(block['start'])} to {block['end'][11:16]}, up to {block['power_w'] / 1000:.1f} kW"
        for block in blocks[:_MOST_BLOCKS]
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
