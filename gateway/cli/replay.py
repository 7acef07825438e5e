"""The `replay` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from gateway.base.errors import BadInputError
from gateway.base.fields import suggest
from gateway.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    output_file,
    print_json,
    print_notes,
    print_table,
    with_progress,
)
from gateway.config.load import load_config
from gateway.config.settings import Config
from gateway.core.model.localtime import iso
from gateway.core.model.prices import NO_PRICES, Prices
from gateway.core.settings import Policy
from gateway.replay.files import (
    CHARGE_COLUMNS,
    LIMIT_COLUMNS,
    RecordedCharge,
    Spelling,
    Unusable,
    read_charges,
    read_limits,
)
from gateway.replay.report import Json, lawful_operator, replay_all
from gateway.replay.run import ledger_of
from gateway.tables.numbers import Decimal
from gateway.tables.times import DateOrder

_MAX_LISTED_CHARGES = 30


def replay(
    charges: Annotated[Path, typer.Option(help="CSV with plug_in, deadline, energy_kwh.")],
    limits: Annotated[Path | None, typer.Option(help="CSV with start, end, limit_w.")] = None,
    operator: Annotated[
        Literal["random", "worst"] | None, typer.Option(help="Make up lawful limits instead.")
    ] = None,
    seed: Annotated[int, typer.Option(help="For --operator random.")] = 0,
    trace: Annotated[
        Path | None, typer.Option(help="Write the grid power at every change to this CSV.")
    ] = None,
    columns: Annotated[
        list[str] | None, typer.Option(help="Other headings, like plug_in=Start,price=Belgien.")
    ] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="How to read 01/02/2030.")] = None,
    decimal: Annotated[Decimal | None, typer.Option(help="Which mark is the decimal one in 4.140.")] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    json: JsonOption = False,
    prices: Annotated[
        Path | None,
        typer.Option(help="CSV with start, price; or an exchange's export. Default: the config's."),
    ] = None,
    policy: Annotated[Policy | None, typer.Option(help="In place of the config's.")] = None,
) -> None:
    """Run the core on recorded charges, on the first charger, beside charging flat out."""
    settings = load_config(config, for_daemon=False)
    home = settings.home
    notes = list(settings.notes)
    if not home.chargers:
        raise BadInputError(f"{config}: there is no charger under 'loads' to replay on")
    if limits and operator:
        raise BadInputError("give either --limits or --operator")
    if policy:
        home = replace(home, chargers=(replace(home.chargers[0], policy=policy),))
    spelling = Spelling(home.zone, column_headings(columns or []), date_order, decimal)
    recorded, unusable = read_charges(charges, spelling, notes)
    ledger = ledger_of(home, read_limits(limits, spelling, notes) if limits else ())
    if ledger.breaches:
        first = iso(round(ledger.breaches[0].at), home.zone)
        notes.append(
            f"{limits}: {len(ledger.breaches)} limits breach the contract, first at {first}: all are obeyed"
        )
    known = _load_prices(settings, prices, spelling, recorded, notes)
    notes += _policy_notes(home.chargers[0].policy, known, recorded)
    print_notes(notes)
    ledger_for = lawful_operator(home, operator, seed) if operator else lambda _: ledger
    with output_file("--trace", trace, inputs=[charges, limits, prices, config]) as trace_file:
        # In a log, a bar is worth its line only after a long run.
        progress = with_progress(recorded, "Replaying", len(recorded), even_in_a_log=len(recorded) >= 1000)
        report = replay_all(home, progress, ledger_for, trace_file, known)
    report["summary"] |= {"unusable": len(unusable), "breaches": len(ledger.breaches)}
    if json:
        rows = [{"charge": row.number, "line": row.line, "reason": row.reason} for row in unusable]
        print_json(report | {"unusable": rows, "notes": notes})
    else:
        _print_report(report, unusable)


def _load_prices(
    settings: Config, path: Path | None, spelling: Spelling, charges: list[RecordedCharge], notes: list[str]
) -> Prices:
    """Returns the prices of --prices, or else the config's, with the config's surcharge."""
    if path is None and settings.tariff is None:
        return NO_PRICES
    # The daemon loads this module too, and may have no use for these.
    from gateway.sources.prices.files import PriceFormat, read_prices
    from gateway.sources.prices.tariff import prices_for, with_terms

    if path:
        column = spelling.columns.get("price")
        found = read_prices(
            path, column, spelling.zone, notes, PriceFormat(spelling.date_order, spelling.decimal)
        )
        return with_terms(found, settings.tariff)
    start = min(one.plug_in for one in charges)
    end = max(one.deadline for one in charges)
    return prices_for(settings.tariff, spelling.zone, start, end, notes) if settings.tariff else NO_PRICES


def _policy_notes(policy: Policy, prices: Prices, charges: list[RecordedCharge]) -> list[str]:
    """Returns a note if the policy lacks what it needs here, or ignores the prices that were given."""
    if policy == "solar":
        return ["a replay has no grid meter, so 'solar' charges as 'threshold'"]
    if policy == "cheapest":
        unpriced = sum(prices.mean(one.plug_in, one.deadline) is None for one in charges)
        if unpriced:
            return [f"prices are missing in {unpriced} of the charges: in such hours, 'threshold' is used"]
    elif prices.starts:
        return [f"the policy '{policy}' pays no heed to prices: try --policy cheapest"]
    return []


def column_headings(options: list[str]) -> dict[str, str]:
    """Returns the heading for each key, from the `key=heading` pairs of --columns."""
    known = (*CHARGE_COLUMNS, *LIMIT_COLUMNS, "price")
    headings = {}
    for pair in filter(str.strip, ",".join(options).split(",")):
        key, _, heading = (part.strip() for part in pair.partition("="))
        if key not in known or not heading:
            hint = suggest(key, known) if heading else "write it like plug_in=Start_plugin"
            raise BadInputError(f"--columns: {pair!r} is not understood: {hint}")
        headings[key] = heading
    return headings


def _print_report(report: Json, unusable: list[Unusable]) -> None:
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
