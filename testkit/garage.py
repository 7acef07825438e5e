"""The real charges of one garage, week by week in real prices, through the core and its yardsticks."""

import csv
from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta

from gateway.core.limits.contract import Contract
from gateway.core.limits.ledger import Ledger
from gateway.core.settings import Charger, Feed, Home
from gateway.replay.run import cost_under
from gateway.replay.site import replay_site
from testkit.bench import BERLIN, HOUR
from testkit.best_site_plan import Garage, Stay, outcomes, plan_as_they_come, plan_knowing_all
from testkit.priced_charges import real_charges
from testkit.tools import data_file

GARAGE = "Bl2"
# Every default: 16 A on three phases, and what of that reaches the battery.
CHARGER_KW, GAIN_KW, LEAST_KW = 11.04, 0.94 * 11.04 - 0.24, 4.14
MARGIN_H = 0.25
YARDSTICKS = {"knows all": plan_knowing_all, "as they come": plan_as_they_come}


def weeks_of_garage(prices):
    """Returns each week's charges, moved by whole weeks to where the prices begin. The last week is first.

    Left out are those that outlast the prices, and those that a charger of their own could not fill.
    """
    with data_file("ev/trondheim*").open(encoding="utf-8") as file:
        numbers = {
            n for n, row in enumerate(csv.DictReader(file, delimiter=";"), 1) if row["Garage_ID"] == GARAGE
        }
    begin = datetime.fromtimestamp(prices.starts[0], BERLIN)
    weeks = {}
    for charge in real_charges():
        stay_s = charge.deadline - charge.plug_in
        if charge.number in numbers and charge.energy_wh <= GAIN_KW * 1000 * stay_s / HOUR:
            local = datetime.fromtimestamp(charge.plug_in, BERLIN)
            ahead = -((local.replace(tzinfo=None) - begin.replace(tzinfo=None)).days // 7)
            plug_in = (local + timedelta(weeks=ahead)).timestamp()
            if prices.mean(plug_in, plug_in + stay_s) is not None:
                weeks.setdefault(ahead, []).append(
                    replace(charge, plug_in=plug_in, deadline=plug_in + stay_s)
                )
    return [weeks[ahead] for ahead in sorted(weeks)]


def garage_home(charges, feed_a, reduction_h, policy):
    """It has as many chargers as cars are ever there at once."""
    count = max(sum(other.plug_in <= one.plug_in < other.deadline for other in charges) for one in charges)
    chargers = tuple(Charger(f"bay-{number}", policy=policy) for number in range(max(2, count)))
    return Home(BERLIN, Contract(690 * feed_a, 0, reduction_h * HOUR, 24 * HOUR), chargers, feed=Feed(feed_a))


def as_stays(prices, charges, feed_a, reduction_h):
    def hours(at):
        return (at - prices.starts[0]) / HOUR

    feed_kw = 0.69 * feed_a
    stretches = tuple(zip(map(hours, prices.starts), map(hours, prices.ends), prices.per_kwh, strict=True))
    garage = Garage(feed_kw, CHARGER_KW, feed_kw * reduction_h / (feed_kw - LEAST_KW) + MARGIN_H, stretches)
    to_grid = CHARGER_KW / GAIN_KW / 1000
    return garage, [
        Stay(one.number, hours(one.plug_in), hours(one.deadline), one.energy_wh * to_grid) for one in charges
    ]


def play_week(prices, charges, feed_a, reduction_h):
    """Returns, by planner and by the charge's number, its cost and whether the car was full."""
    results = {}
    for name, policy in (("at once", "fastest"), ("ours", "cheapest")):
        played = replay_site(garage_home(charges, feed_a, reduction_h, policy), charges, Ledger(), prices)
        results[name] = {
            one.charge.number: (cost_under(prices, one.outcome), one.outcome.met) for one in played
        }
    garage, stays = as_stays(prices, charges, feed_a, reduction_h)
    return results | {name: outcomes(garage, stays, plan(garage, stays)) for name, plan in YARDSTICKS.items()}


def add_up(results):
    """Returns figures to add up over weeks. Costs are of the charges that both we and the programmes fill."""
    total = Counter()
    for number, (_, is_ours_met) in results["ours"].items():
        total["charges"] += 1
        is_comparable = all(results[name][number][1] for name in ("at once", "ours", *YARDSTICKS))
        for name, by_number in results.items():
            cost, is_met = by_number[number]
            total[f"{name}, missed"] += not is_met
            total[f"{name} meets, ours misses"] += is_met and not is_ours_met
            total[name] += cost if is_comparable else 0.0
    return total


def share_of_saving(total, yardstick, planner="ours"):
    return (total["at once"] - total[planner]) / (total["at once"] - total[yardstick])
