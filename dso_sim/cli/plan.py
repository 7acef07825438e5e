"""`plan admission` and `plan pdr`: the sizing calculations."""

from dataclasses import asdict
from math import isfinite
from typing import Annotated, Any, Literal

import typer

from dso_sim.cli.options import SetOption, overrides, require_sim_extra
from gateway.base import units
from gateway.base.errors import BadInputError
from gateway.cli.common import JsonOption, flag_value, print_json, print_table

Text = str | None

_LABELS = {
    "users": "Users",
    "cap": "Cap, appliances",
    "bound_kw": "Power bound, kW",
    "mean_wait_min": "Mean wait, min",
    "z": "Signal z",
    "supply_kw": "Supply, kW",
    "profit": "Expected profit an hour",
    "demand_kw": "Demand, mean, kW",
    "variance_kw2": "Demand, variance, kW²",
}


def admission(
    bound: Annotated[Text, typer.Option(help="For the cap alone: the power bound, like '3000 kW'.")] = None,
    users: Annotated[int | None, typer.Option(min=1, help="For the cap and the wait.")] = None,
    wait: Annotated[Text, typer.Option(help="For the users needed: the mean wait to allow.")] = None,
    reduction: Annotated[Text, typer.Option(help="Default: 500 kW.")] = None,
    duration: Annotated[Text, typer.Option(help="Default: 180min.")] = None,
    mean: Annotated[Text, typer.Option(help="One appliance's power. Default: 1.5 kW.")] = None,
    sd: Annotated[Text, typer.Option(help="Its deviation. Default: 0 kW.")] = None,
    epsilon: Annotated[Text, typer.Option(help="The chance of exceeding the bound. Default: 5%.")] = None,
    settings: SetOption = None,
    json: JsonOption = False,
) -> None:
    """The cap for a power bound, the wait for a number of users, or the users for a wait."""
    require_sim_extra()
    from dso_sim.programs.admission import cap_for
    from dso_sim.studies.scenario import read_keys
    from dso_sim.studies.sizing import fewest_users, size_admission

    if sum(value is not None for value in (bound, users, wait)) != 1:
        raise BadInputError("give one of --bound, --users and --wait")
    flags = {
        ("users", "users"): users,
        ("reduction", "reduction"): reduction,
        ("duration", "duration"): duration,
        ("mean", "power"): mean,
        ("sd", "power_sd"): sd,
        ("epsilon", "epsilon"): epsilon,
    }
    given = {names: str(value) for names, value in flags.items() if value is not None}
    changed = overrides(settings) | {key: value for (_, key), value in given.items()}
    keys = read_keys("admission", changed, {key: f"--{flag}" for flag, key in given})[1]
    if bound is not None:
        bound_w = flag_value("--bound", units.power_w, bound)
        _print_plan(
            {"cap": cap_for(bound_w, keys.power, keys.power_sd, keys.epsilon), "bound_kw": bound_w / 1000},
            json,
        )
        return

    if wait is not None:
        users = flag_value("--wait", lambda text: fewest_users(keys, units.duration_s(text)), wait)
    sizing = flag_value("--users", lambda text: size_admission(keys, int(text)), str(users))
    _print_plan(asdict(sizing), json)


def pdr(
    loads: Annotated[int, typer.Option(min=1, max=10**9)],
    mean: Annotated[str, typer.Option(help="One load's mean power, like 2kW.")],
    sd: Annotated[str, typer.Option(help="Its deviation.")],
    shortfall_price: Annotated[float, typer.Option(help="m. All prices are per kWh.")],
    scheme: Literal["br", "du", "cu"] = "cu",
    supply: Annotated[Text, typer.Option(help="Find the signal for this supply, like 1800kW.")] = None,
    z: Annotated[float | None, typer.Option(min=0, help="Find the supply for this signal.")] = None,
    q: Annotated[int, typer.Option(min=1, max=1000, help="The levels of du.")] = 4,
    retail_price: Annotated[float, typer.Option(help="p.")] = 0.12,
    planned_price: Annotated[float, typer.Option(help="c.")] = 0.08,
    surplus_price: Annotated[float, typer.Option(help="s.")] = 0.02,
    opted_out: Annotated[str, typer.Option(help="The share of the loads that sit the period out.")] = "0%",
    json: JsonOption = False,
) -> None:
    """The supply to plan and the signal to send, by the newsvendor model."""
    require_sim_extra()
    from dso_sim.programs.pdr import LoadClass, Prices, decide, demand, evaluate

    prices = (shortfall_price, retail_price, planned_price, surplus_price)
    if not all(isfinite(price) and abs(price) <= 1e6 for price in prices) or min(prices[:3]) < 0:
        raise BadInputError(
            "prices must be numbers up to a million, and only --surplus-price may be negative"
        )
    if surplus_price >= planned_price:
        raise BadInputError("--surplus-price must be below --planned-price, or more supply would always pay")
    if z is not None and not (z <= q and z.is_integer() if scheme == "du" else z <= 1):
        raise BadInputError(
            f"--z: it must be {f'a whole number up to {q}' if scheme == 'du' else 'from 0 to 1'}"
        )
    if (out := flag_value("--opted-out", units.share, opted_out)) > 1:
        raise BadInputError("--opted-out: at most 100%")
    mean_w = flag_value("--mean", units.power_w, mean)
    sd_w = flag_value("--sd", units.power_w, sd)
    supply_kw = None if supply is None else flag_value("--supply", units.power_w, supply) / 1000
    group = LoadClass(scheme, loads, mean_w / 1000, sd_w / 1000, q, out)
    best = (
        decide([group], Prices(*prices), supply_kw)
        if z is None
        else evaluate([group], [z], Prices(*prices), supply_kw)
    )
    demand_kw, variance = demand(group, best.z[0])
    plan = {"z": best.z[0], "supply_kw": best.supply_kw, "profit": best.profit}
    _print_plan(plan | {"demand_kw": demand_kw, "variance_kw2": variance}, json)


def _print_plan(plan: dict[str, Any], json: bool) -> None:
    if json:
        print_json(plan)
    else:
        print_table(
            (_LABELS[key], f"{value:.8g}" if key != "mean_wait_min" else f"{value:.1f}")
            for key, value in plan.items()
        )
