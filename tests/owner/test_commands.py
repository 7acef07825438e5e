from dataclasses import replace
from datetime import datetime, time

import pytest

from gateway.base import units
from gateway.base.errors import FieldError
from gateway.core.ev.session import usual_target
from gateway.core.settings import Appliance, Battery, Heater, Taper, Usual
from gateway.core.state import tickets
from gateway.owner.commands import apply_command
from gateway.owner.parsing import parse_command
from gateway.owner.wording import say
from testkit.bench import BERLIN, EVENING, HOUR, Bench, house, lossless

GARAGE = lossless(usual=Usual(20_000, time(7)), battery_wh=60_000)


@pytest.fixture
def bench():
    washer = Appliance("washer", program="admission")
    return Bench(house(GARAGE, heaters=(Heater("boiler", 2000),), appliances=(washer,))).draws(0)


def tell(bench, command, name, **words):
    bench.state = apply_command(bench.home, bench.state, parse_command(command, name, words), bench.now)
    return bench.look()


@pytest.mark.parametrize(
    ("command", "name", "words", "field"),
    [
        ("charge", "garage", {"energy": "30"}, "energy"),
        ("charge", "garage", {"energy": 30}, "energy"),
        ("charge", "garage", {"by": "25:00"}, "by"),
        ("charge", "garage", {"by": "2020-01-01T07:00Z"}, "by"),
        ("charge", "garage", {"energy": "80%", "level": "130%"}, "level"),
        ("charge", "garage", {"energy": "80%", "level": "30%", "battery": "5 Wh"}, "battery"),
        ("charge", "garage", {"enrgy": "30 kWh"}, "enrgy"),
        ("charge", "washer", {"energy": "30 kWh"}, "name"),
        ("usual", "garage", {"days": "someday", "by": "06:00"}, "days"),
        ("usual", "garage", {"energy": "900 kWh"}, "energy"),
        ("usual", "garage", {"by": "late"}, "by"),
        ("usual", "garage", {"energy": "none", "by": "late"}, "by"),
        ("charge", "garage", {"level": "30%"}, "energy"),
        ("policy", "garage", {"policy": "cheap"}, "policy"),
        ("run-now", "boiler", {"for": "40d"}, "for"),
        ("opt-out", "garage", {}, "name"),
        ("explode", "garage", {}, "command"),
    ],
)
def test_a_wrong_value_names_its_field(bench, command, name, words, field):
    with pytest.raises(FieldError) as refusal:
        tell(bench, command, name, **words)
    assert refusal.value.field == field


def test_a_plug_in_takes_the_target_of_the_next_day_with_a_trip(bench):
    tell(bench, "usual", "garage", days="sat,sun", energy="none")
    tell(bench, "usual", "garage", days="Monday", by="5:30")
    tell(bench, "usual", "garage", days="wed-thu", energy="80%", level="30%", by="00:00")
    tell(bench, "usual", "garage", days="thu", energy="default")

    def due(day, hour):
        now = datetime(2030, 1, day, hour, tzinfo=BERLIN).timestamp()
        target = usual_target(GARAGE, now, BERLIN, bench.state.chargers["garage"].week)
        return f"{datetime.fromtimestamp(target.deadline, BERLIN):%a %H:%M}", round(target.energy_wh)

    assert due(18, 6) == ("Fri 07:00", 20_000)
    assert due(18, 18) == ("Mon 05:30", 20_000)
    assert due(15, 18) == ("Wed 00:00", 30_000)
    assert due(16, 0) == ("Thu 07:00", 20_000)
    tell(bench, "usual", "garage", energy="none").car.plugged = False
    bench.run(0.1).car.plugged = True
    assert bench.outlook_text() == "no target is set"


@pytest.mark.parametrize(
    ("text", "days"),
    [("mon-fri", {0, 1, 2, 3, 4}), ("Sat, Sun", {5, 6}), ("fri - mon", {4, 5, 6, 0}), ("weekend", {5, 6})],
)
def test_weekdays(text, days):
    assert units.weekdays(text) == days


def test_the_owners_policy_holds_until_it_is_set_back(bench):
    tell(bench, "charge", "garage", energy="5 kWh")
    assert tell(bench, "policy", "garage", policy="fastest").command().current_a > 6
    assert tell(bench, "policy", "garage", policy="default").command().current_a == 6


def test_charge_now_can_be_undone(bench):
    tell(bench, "charge", "garage", energy="5 kWh")
    assert tell(bench, "run-now", "garage").command().current_a > 6
    assert tell(bench, "resume", "garage").command().current_a == 6


def test_opting_out_lasts_until_midnight_and_never_lifts_a_limit(bench):
    assert tell(bench, "request", "washer").switch("washer").state == "asking"
    assert (
        say(tell(bench, "opt-out", "washer").switch("washer").reason) == "the owner has opted out for today"
    )
    assert tickets(bench.state) == []
    assert tell(bench, "opt-out", "boiler").state.heaters["boiler"].run_until == EVENING + 4 * HOUR
    tell(bench.run(2).limit(0, 0.5), "request", "washer")
    assert (bench.switch("washer").state, bench.switch("boiler").state) == ("waiting", "shed")
    assert tell(bench.run(2.1), "request", "washer").switch("washer").state == "asking"


def test_an_amount_in_kwh_keeps_the_level_that_the_taper_depends_on(bench):
    def level(**words):
        battery = tell(bench, "charge", "garage", **words).state.chargers["garage"].session.target.battery
        return battery and battery.level

    assert [level(energy="100%", level="50%"), level(energy="29 kWh"), level(energy="31 kWh")] == [
        0.5,
        0.5,
        None,
    ]


def test_run_now_shortens_an_opt_out_only_if_it_says_for_how_long(bench):
    def hours(command, **words):
        return (tell(bench, command, "boiler", **words).state.heaters["boiler"].run_until - bench.now) / HOUR

    found = [hours("opt-out"), hours("run-now"), hours("run-now", **{"for": "1h"}), hours("run-now")]
    assert found == pytest.approx([4, 4, 1, 2], abs=0.001)


@pytest.mark.parametrize(
    ("day", "now"), [("03-31", "00:00+01:00"), ("10-27", "00:00+02:00"), ("10-27", "02:40+02:00")]
)
def test_a_date_means_the_same_as_a_bare_time_where_the_clocks_change(day, now):
    at = datetime.fromisoformat(f"2030-{day}T{now}").timestamp()
    assert units.moment(f"2030-{day}T02:30", at, BERLIN) == units.moment("02:30", at, BERLIN)


def test_a_new_level_counts_with_the_battery_that_the_owner_named():
    bench = tell(
        Bench(house()).look(), "charge", "garage", energy="80%", level="60%", battery="60 kWh", by="07:00"
    )
    for words, energy_wh, level in [
        ({"energy": "80%", "level": "10%"}, 42_000, 0.1),
        ({"energy": "5 kWh", "level": "90%"}, 5000, 0.9),
    ]:
        target = tell(bench, "charge", "garage", **words).state.chargers["garage"].session.target
        assert (target.energy_wh, target.battery.level) == pytest.approx((energy_wh, level))


@pytest.mark.parametrize(("taper", "battery"), [(Taper(0.8), None), (None, Battery(60_000, 0.2))])
def test_another_amount_keeps_the_usual_level_only_where_that_is_the_more_careful(taper, battery):
    bench = Bench(
        house(replace(GARAGE, taper=taper, usual=Usual(36_000, time(7), Battery(60_000, 0.2))))
    ).look()
    tell(bench, "charge", "garage", energy="12 kWh")
    own = tell(bench, "usual", "garage", days="mon", energy="12 kWh").state.chargers["garage"]
    assert (own.session.target.battery, own.week[0].battery) == (battery, battery)
