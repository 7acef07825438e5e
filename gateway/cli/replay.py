"""The `replay` command."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from gateway.base import units
from gateway.base.errors import BadInputError
from gateway.base.fields import suggest
from gateway.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    Item,
    JsonOption,
    output_file,
    print_json,
    print_notes,
    with_progress,
)
from gateway.cli.replay_text import print_report
from gateway.config.load import MAX_LOADS, load_config
from gateway.config.settings import Config
from gateway.core.model.localtime import iso
from gateway.core.model.prices import NO_PRICES, Prices
from gateway.core.settings import Policy
from gateway.replay.files import (
    CHARGE_COLUMNS,
    LIMIT_COLUMNS,
    RecordedCharge,
    Spelling,
    read_charges,
    read_limits,
)
from gateway.replay.report import lawful_operator, replay_all
from gateway.replay.run import ledger_of
from gateway.replay.site_report import random_ledger, report_site, with_chargers, with_feed
from gateway.tables.numbers import Decimal
from gateway.tables.times import DateOrder

_MAX_FEEDS = 12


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
    shared: Annotated[
        bool, typer.Option("--shared", help="Let charges that overlap share the config's chargers.")
    ] = False,
    chargers: Annotated[
        int | None, typer.Option(min=1, max=MAX_LOADS, help="Share this many chargers like the first.")
    ] = None,
    feed: Annotated[list[str] | None, typer.Option(help="Share a feed like 63A. Repeat to compare.")] = None,
) -> None:
    """Run the core on recorded charges, each on its own or sharing a site, beside charging flat out."""
    settings = load_config(config, for_daemon=False)
    home = settings.home
    notes = list(settings.notes)
    if not home.chargers:
        raise BadInputError(f"{config}: there is no charger under 'loads' to replay on")
    if limits and operator:
        raise BadInputError("give either --limits or --operator")
    feeds_a = _parse_feeds(feed or [])
    shared = shared or bool(chargers or feeds_a)
    if shared and operator == "worst":
        raise BadInputError("--operator worst is for one car at a time: give --operator random, or --limits")
    if policy:
        home = replace(home, chargers=tuple(replace(charger, policy=policy) for charger in home.chargers))
    if chargers:
        home = with_chargers(home, chargers)
    spelling = Spelling(home.zone, column_headings(columns or []), date_order, decimal)
    recorded, unusable = read_charges(charges, spelling, notes)
    ledger = ledger_of(home, read_limits(limits, spelling, notes) if limits else ())
    if ledger.breaches:
        at = iso(round(ledger.breaches[0].at), home.zone)
        notes.append(
            f"{limits}: {len(ledger.breaches)} limits breach the contract, first at {at}: all are obeyed"
        )
    known = _load_prices(settings, prices, spelling, recorded, notes)
    notes += _policy_notes(home.chargers[0].policy, known, recorded)
    print_notes(notes)

    def progress(items: Iterable[Item]) -> Iterable[Item]:
        # In a log, a bar is worth its line only after a long run.
        return with_progress(items, "Replaying", len(recorded), even_in_a_log=len(recorded) >= 1000)

    with output_file("--trace", trace, inputs=[charges, limits, prices, config]) as trace_file:
        if shared:
            site_ledger = random_ledger(home, recorded, seed) if operator else ledger
            first, *others = [with_feed(home, max_a) for max_a in feeds_a] or [home]
            report = report_site(first, recorded, site_ledger, known, trace_file, progress)
            more = [report_site(other, recorded, site_ledger, known, None, progress) for other in others]
            report["feeds"] = [dict(one["summary"]) for one in (report, *more)]
        else:
            ledger_for = lawful_operator(home, operator, seed) if operator else lambda _: ledger
            report = replay_all(home, progress(recorded), ledger_for, trace_file, known)
    report["summary"] |= {"unusable": len(unusable), "breaches": len(ledger.breaches)}
    if json:
        rows = [{"charge": row.number, "line": row.line, "reason": row.reason} for row in unusable]
        print_json(report | {"unusable": rows, "notes": notes})
    else:
        print_report(report, unusable)


def _parse_feeds(options: list[str]) -> list[float]:
    """Returns the currents of --feed."""
    if len(options) > _MAX_FEEDS:
        raise BadInputError(f"--feed: at most {_MAX_FEEDS} can be compared")
    try:
        feeds_a = [units.current_a(option) for option in options]
    except ValueError as error:
        raise BadInputError(f"--feed: {error}") from None
    if not all(6 <= max_a <= 4000 for max_a in feeds_a):
        raise BadInputError("--feed: expected one current of 6 A to 4000 A, like --feed 32A --feed 63A")
    return feeds_a


def _load_prices(
    settings: Config, path: Path | None, spelling: Spelling, charges: list[RecordedCharge], notes: list[str]
) -> Prices:
    """Returns the prices of --prices, or else the config's, with the config's surcharge."""
    if path is None and settings.tariff is None:
        return NO_PRICES
    # Every command loads this module, and most have no use for these.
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
