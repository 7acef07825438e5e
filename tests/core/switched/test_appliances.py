"""Noticing a start, waiting at most once, and what the others must allow for."""

import json
import random
from dataclasses import replace

import pytest

from gateway.core.clock_jump import Jump, after_jump
from gateway.core.model.readings import Offline, SwitchReading
from gateway.core.programs.broadcasts import Broadcasts, Codebook, Release
from gateway.core.programs.tickets import Demand, quantise
from gateway.core.settings import Appliance
from gateway.core.state import tickets, with_appliance, with_decision, with_run_now
from gateway.core.switched.appliance import demand
from gateway.owner.wording import say, say_charger
from gateway.sources.dso.notices import notices
from testkit.bench import CONTRACT, HOUR, Bench, BenchCar, house, lossless

SECOND, MINUTE = 1 / 3600, 1 / 60
CODEBOOK = Codebook("c", 900, ((2000, 200), (700,) * 8, (11040,) * 4, (11040,) * 12))


def laundry(car=None, charger=None, **settings):
    washer = Appliance("washer", **{"program": "admission", "stays_off_s": 540} | settings)
    return Bench(house(charger or lossless(), appliances=(washer,)), car or BenchCar(plugged=False)).draws(1)


def started(bench, power_w=2000):
    return bench.draws(power_w).run(5 * SECOND)


def told(bench, admit):
    bench.state = with_decision(bench.state, tickets(bench.state)[0].id, admit, bench.now)
    return bench.look()


def ordered(bench, order):
    own = replace(bench.state.appliances["washer"], order=order)
    bench.state = with_appliance(bench.state, "washer", own)
    return bench.look()


def releasing(bench, stamp=-1, for_h=24):
    release = Release("c", bench.now, bench.now + for_h * HOUR, (stamp,) * 4)
    bench.broadcasts = Broadcasts(CODEBOOK, release)
    return bench


def state(bench):
    return bench.switch("washer").state


def cuts(bench):
    return sum(not on for _, on in bench.switchings["washer"])


def test_it_is_cut_only_if_told_to_wait_and_only_once():
    bench = started(laundry(), 300)
    assert (state(bench), cuts(bench)) == ("asking", 0)
    assert state(told(bench, False).draws(0).run(10 * MINUTE)) == "waiting"
    assert state(told(bench, True).draws(2000)) == "running"
    assert (state(told(bench, False)), cuts(bench)) == ("running", 1)


def test_with_the_operator_silent_it_runs_and_a_late_wait_is_ignored():
    bench = told(started(laundry()).run(MINUTE), False)
    assert (say(bench.switch("washer").reason), cuts(bench)) == ("the operator is silent", 0)
    bench = told(started(laundry()), False).draws(0)
    assert (state(bench.run(14 * MINUTE)), state(bench.run(2 * MINUTE))) == ("waiting", "running")


def test_after_max_wait_it_runs():
    bench = told(started(laundry(max_wait_s=HOUR)), False).draws(0)
    for _ in range(7):
        told(bench.run(10 * MINUTE), False)
    (cut_at, _), (on_at, _) = bench.switchings["washer"]
    assert on_at - cut_at == pytest.approx(HOUR, abs=5)


def test_a_delayed_start_timer_is_no_start():
    bench, rng = laundry(), random.Random(0)
    for _ in range(300):
        assert state(bench.draws(rng.uniform(2, 20)).run(MINUTE)) == "idle"
    assert state(bench.draws(120).run(2 * SECOND).draws(15).run(1)) == "idle"


def test_a_long_rest_is_not_the_end():
    bench = told(started(laundry()), True).run(0.3)
    request = tickets(bench.state)
    assert state(started(bench.draws(0).run(28 * MINUTE))) == "running"
    assert (tickets(bench.state), bench.state.closed) == (request, ())


@pytest.mark.parametrize(("last_w", "hours"), [(0, 0.51), (500, 1.51)])
def test_a_plug_that_goes_silent_ends_the_cycle_by_timer(last_w, hours):
    bench = told(started(laundry()), True).run(0.5).draws(last_w)
    assert (state(bench.run(hours - 0.02)), state(bench.run(0.02))) == ("running", "idle")
    assert len(bench.state.closed) == 1


def test_a_machine_found_running_is_not_cut():
    first_day = Bench(house(appliances=(Appliance("washer", program="admission"),))).look()
    assert cuts(told(started(first_day), False)) == 0
    after_an_outage = laundry()
    after_an_outage.switches["washer"] = Offline("offline")
    after_an_outage.run(1)
    after_an_outage.switches["washer"] = SwitchReading(after_an_outage.now)
    assert cuts(told(started(after_an_outage.draws(0).run(5 * MINUTE)), False)) == 0


@pytest.mark.parametrize(("unseen_h", "then"), [(MINUTE, "waiting"), (10 * MINUTE, "running")])
def test_after_a_break_it_waits_on_only_if_it_is_surely_still_off(unseen_h, then):
    bench = told(started(laundry()), False).draws(0)
    bench.now += unseen_h * HOUR
    bench.switches["washer"] = SwitchReading(bench.now)
    assert state(bench) == then


def test_a_machine_that_forgets_its_programme_is_asked_for_beforehand_and_never_cut():
    assert cuts(told(started(laundry(resumes=False)), False)) == 0
    bench = told(ordered(laundry(resumes=False), "ask"), False)
    assert state(bench) == "waiting"
    assert state(started(told(bench.run(0.1), True).run(0.5))) == "running"
    assert (cuts(bench), len(tickets(bench.state))) == (1, 1)


def test_run_now_leaves_the_queue_but_not_a_limit():
    bench = ordered(told(started(laundry()), False).limit(0, hours=1), "run_now")
    assert (state(bench), tickets(bench.state), len(bench.state.closed)) == ("waiting", [], 1)
    assert (state(bench.draws(0).run(1)), cuts(bench)) == ("running", 1)


def test_a_running_cycle_stands_through_any_limit_and_says_so():
    bench = told(started(laundry(BenchCar())), True).want(60, hours=6)
    assert bench.limit(7100, hours=1).command().current_a == 7
    assert bench.limit(0, hours=1).command().current_a == 0
    assert (cuts(bench), "never interrupted" in say(bench.switch("washer").warning)) == (0, True)


def test_an_interruptible_one_gives_way_to_a_limit_after_all_else():
    bench = told(started(laundry(BenchCar(), interruptible=True)), True).want(60, hours=6)
    assert state(bench.limit(2200, hours=1)) == "running"
    assert state(bench.limit(0, hours=1).look().draws(0).run(0.99)) == "waiting"
    assert (state(bench.run(0.02)), len(tickets(bench.state))) == ("running", 1)


def test_it_learns_its_profile_without_the_wait():
    bench = told(started(laundry()), False).draws(0).run(0.2)
    told(bench, True).draws(1800).run(0.25).draws(200).run(0.5).draws(1).run(1)
    learned = demand(bench.home.appliances[0], bench.state.appliances["washer"])
    assert learned.duration_s == pytest.approx(2700, abs=300)
    assert learned.powers_w[:9] == pytest.approx([1800] * 3 + [200] * 6, abs=50)
    assert tickets(started(bench).state)[0].duration_s == learned.duration_s


def test_a_cycle_that_ended_out_of_sight_is_not_learned():
    bench = told(started(laundry()), True).run(0.5).draws(450)
    bench.switches["washer"] = Offline("the plug is offline")
    bench.run(1.5)
    bench.switches["washer"] = SwitchReading(bench.now, 1.0, bench.now)
    assert (state(bench.run(1)), bench.state.appliances["washer"].learned) == ("idle", ())


@pytest.mark.parametrize("seed", range(15))
def test_a_cars_guarantee_holds_whenever_the_washer_starts(seed):
    rng = random.Random(seed)
    bench = laundry(BenchCar(), lossless(margin_s=0, min_pause_s=0), program=None)
    bench.tick_s = 300
    assert bench.want(rng.uniform(15, 35), hours=11).outlook().verdict == "guaranteed"
    # Together, this limit and the washer stop the car for far longer than the operator alone could.
    wash_h, limit_w = rng.uniform(3.9, 8), rng.choice([6339, 4139])
    cut_h = CONTRACT.budget_wh / (11040 - limit_w) - 0.01
    events = [
        (wash_h, lambda: bench.draws(2200)),
        (wash_h + 1, lambda: bench.draws(2100)),
        (wash_h + 2, lambda: bench.draws(0)),
    ]
    began = bench.now
    for at_h, event in sorted(
        [*events, (11 - cut_h, lambda: bench.limit(limit_w, cut_h))], key=lambda pair: pair[0]
    ):
        bench.run(at_h - (bench.now - began) / HOUR)
        event()
    assert bench.run(11 - (bench.now - began) / HOUR).outlook().late_s == 0


def test_a_request_goes_to_the_nearest_code():
    assert quantise(Demand(300, (1900, 2100, 2000, 150, 300)), CODEBOOK) == 0
    assert [quantise(Demand(hours * HOUR, (11040,)), CODEBOOK) for hours in (1.5, 2.5, 900)] == [2, 3, 3]


def test_under_ddls_it_starts_when_the_threshold_passes_its_stamp():
    bench = started(releasing(laundry(program="ddls")))
    (ticket,) = tickets(bench.state)
    assert (ticket.queue, state(releasing(bench, ticket.stamp - 1))) == (1, "waiting")
    assert state(releasing(bench, ticket.stamp)) == "running"


def test_under_ddls_it_does_not_wait_for_a_silent_operator():
    assert cuts(started(laundry(program="ddls"))) == 0
    bench = started(releasing(laundry(program="ddls"), for_h=0.75)).draws(0)
    assert (state(bench.run(0.7)), state(bench.run(0.1))) == ("waiting", "running")


def queued_car():
    return releasing(Bench(house(lossless(in_ddls=True)), tick_s=HOUR)).want(11, hours=12).look()


def test_a_car_waits_as_a_block_of_charge():
    bench = queued_car().run(2)
    (ticket,) = tickets(bench.state)
    assert (ticket.queue, bench.command().state, bench.outlook().verdict) == (2, "queued", "guaranteed")
    assert releasing(bench, ticket.stamp).command().current_a == 16


def test_a_car_leaves_the_queue_when_its_guarantee_needs_it_to():
    bench = queued_car()
    assert bench.run(5.8).car.offered_a == 0
    assert say_charger(bench.run(0.1).command()).endswith("its deadline allows no more waiting")
    assert bench.limit(4139, hours=4.79).run(6.1).outlook().late_s == 0


def test_the_owner_takes_a_car_out_of_the_queue():
    bench = queued_car()
    bench.state = with_run_now(bench.state, "garage", 0)
    assert bench.command().current_a == 16


def test_a_lone_spike_is_not_learned():
    bench = told(started(laundry()), True).draws(4881).run(5 * SECOND).draws(2000).run(0.5).draws(1).run(1)
    assert state(told(started(bench.limit(2500, hours=1)), True)) == "running"


def test_it_never_waits_for_more_room_than_the_contract_has():
    bench = told(started(laundry(power_w=12_000).limit(5000, hours=1)), True)
    assert (state(bench), state(bench.draws(0).run(1.01))) == ("waiting", "running")


def test_a_machine_that_forgets_is_not_cut_once_started_even_while_it_asks():
    bench = started(ordered(laundry(resumes=False), "ask"))
    assert cuts(told(bench, False).limit(0, hours=1).look()) == 0


def test_the_operator_is_told_of_a_machine_that_gave_up_waiting():
    def sent(bench):
        return [json.loads(notice.message("h", "c")[1]).get("started") for notice in notices(bench.state)]

    assert sent(told(started(laundry()), True)) == [None]
    bench = told(started(laundry(max_wait_s=60)), False).draws(0)
    assert (sent(bench), sent(bench.run(2 * MINUTE))) == ([None], [True])


def test_a_wait_goes_on_after_any_break_if_the_plug_says_that_it_is_still_off():
    bench = started(laundry().limit(0, hours=9)).draws(0)
    bench.switches["washer"] = Offline("offline")
    assert bench.run(0.5).switch("washer").may_be_running
    bench.switches["washer"] = SwitchReading(bench.now, 0.0, bench.now, is_on=False)
    assert (state(bench), bench.switch("washer").may_be_running) == ("waiting", False)


def test_a_machine_that_is_asked_for_is_held_though_its_plug_is_not_heard():
    bench = laundry()
    bench.switches["washer"] = Offline("never heard")
    command = told(ordered(bench, "ask").run(0.001), False).switch("washer")
    assert (command.off, command.may_be_running) == (True, False)


def test_room_is_kept_for_a_held_machine_that_may_have_come_on_unseen():
    bench = told(started(laundry(BenchCar())), False).draws(0).want(60, hours=6).limit(7100, hours=9)
    assert bench.command().current_a == 10
    bench.switches["washer"] = Offline("offline")
    assert (bench.run(2 * MINUTE).command().current_a, state(bench)) == (10, "waiting")
    assert (bench.run(8 * MINUTE).command().current_a, state(bench)) == (7, "waiting")


@pytest.mark.parametrize(("is_power_cut", "then"), [(True, "running"), (False, "waiting")])
def test_a_power_cut_counts_towards_the_longest_wait_but_a_jump_of_the_clock_does_not(is_power_cut, then):
    bench = told(started(laundry(max_wait_s=HOUR)), False).draws(0).run(MINUTE)
    jump = Jump(HOUR, booted_at=bench.now if is_power_cut else None)
    bench.state = after_jump(bench.home, bench.run(MINUTE).state, jump)
    bench.now += HOUR
    assert state(bench) == then


@pytest.mark.parametrize(
    ("gap_s", "rest_s", "then"), [(90, 0, "running"), (5, 0, "asking"), (90, 30, "asking")]
)
def test_a_machine_that_is_found_drawing_after_a_short_break_is_left_running(gap_s, rest_s, then):
    bench = laundry().run(MINUTE)
    bench.switches["washer"] = Offline("no answer")
    bench.run(gap_s * SECOND)
    bench.switches["washer"] = SwitchReading(bench.now)
    assert state(started(bench.run(rest_s * SECOND))) == then
