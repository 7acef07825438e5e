"""The report of `replay`, as tables."""

from gateway.cli.common import print_table
from gateway.replay.files import Unusable
from gateway.replay.report import Json

_MAX_LISTED_CHARGES = 30


def print_report(report: Json, unusable: list[Unusable]) -> None:
    summary = report["summary"]
    is_priced = "cost" in summary
    if summary["replayed"] <= _MAX_LISTED_CHARGES:
        header = (
            "Charge",
            "Wanted kWh",
            "Delivered",
            "From grid",
            "Flat out",
            "Ready",
            *(("Cost", "Saved") if is_priced else ()),
        )
        print_table([header, *map(_charge_row, report["charges"])])
        print()
    energy = f"{summary['grid_kwh']:.1f} kWh, against {summary['flat_out_grid_kwh']:.1f} kWh flat out"
    print_table(
        [
            ("Charges replayed", summary["replayed"]),
            *([("No charger was free", summary["turned_away"])] if "turned_away" in summary else []),
            ("On time", f"{summary['met']}, against {summary['flat_out_met']} flat out"),
            ("Missed, but met flat out", summary["missed_but_flat_out_met"]),
            ("Limits exceeded", summary["limits_exceeded"]),
            ("Grid energy, where both met", f"{energy}: {summary['saving_pct']:g}% saved"),
            *(_cost_rows(report) if is_priced else []),
            ("Unusable rows", summary["unusable"]),
        ]
    )
    lines_by_reason: dict[str, list[str]] = {}
    for row in unusable:
        lines_by_reason.setdefault(row.reason, []).append(str(row.line))
    for reason, lines in lines_by_reason.items():
        print(f"  {len(lines)} where {reason}; on line{'s' if len(lines) > 1 else ''} {', '.join(lines)}")
    if "feeds" in report:
        _print_feeds(report["feeds"])


def _cost_rows(report: Json) -> list[tuple[str, object]]:
    summary = report["summary"]
    cost = "not known, as no such charge has prices"
    if any(one["met"] and one["flat_out_met"] and one["saving"] is not None for one in report["charges"]):
        cost = f"{summary['cost']:.2f}, against {summary['flat_out_cost']:.2f} at once"
        cost += f": {summary['saving']:.2f} saved"
    unpriced = [("Charges that lack a price", summary["unpriced"])] if summary["unpriced"] else []
    return [("Cost, where both met", cost), *unpriced]


def _charge_row(charge: Json) -> tuple[object, ...]:
    energies = (
        f"{charge[key]:.2f}" for key in ("wanted_kwh", "delivered_kwh", "grid_kwh", "flat_out_grid_kwh")
    )
    costs = (
        None if charge[key] is None else f"{charge[key]:.2f}" for key in ("cost", "saving") if key in charge
    )
    return (charge["charge"], *energies, charge["ready_at"] or "not by the deadline", *costs)


def _print_feeds(summaries: list[Json]) -> None:
    """Prints what sharing has cost under each feed, for a manager who has to choose one."""
    is_priced = "cost" in summaries[0]
    header = ["Feed", "On time", "Late for sharing", "kWh short", "Peak kW", *(["Cost"] if is_priced else [])]
    rows = []
    for one in summaries:
        feed = "none" if one["feed_a"] is None else f"{one['feed_a']:g} A"
        figures = [f"{one['short_for_sharing_kwh']:.1f}", f"{one['peak_kw']:.1f}"]
        cost = [f"{one['cost']:.2f}"] if is_priced else []
        rows.append([feed, one["met"], one["late_for_sharing"], *figures, *cost])
    print()
    print_table([header, *rows])
    print(
        "'Late for sharing' counts the cars that would have been on time with the connection to themselves."
    )
    if turned_away := summaries[0]["turned_away"]:
        print(f"Under any feed, {turned_away} more found no free charger and got nothing.")
