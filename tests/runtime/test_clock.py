"""The rules of docs/clock.md: the daemon on an emulated host, and once as a process under libfaketime."""

import os
import subprocess
import time
from unittest.mock import patch

import pytest

from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.core.clock_jump import Jump
from gateway.core.limits.ledger import Ledger
from gateway.core.limits.timeline import in_force
from gateway.protocol.messages import parse_limit
from gateway.runtime import timekeeper
from gateway.runtime.doubted_limits import DoubtedLimits
from gateway.runtime.timekeeper import Timekeeper
from testkit.home import charger, daemon, write_config
from testkit.mosquitto import limit_payload
from testkit.tools import tool, until
from testkit.year.scenes import scene
from testkit.year.world import DAY, HOUR

EITHER_HOST = pytest.mark.parametrize("has_timesyncd", [True, False], ids=["timesyncd", "chrony"])


@pytest.mark.parametrize("error_s", [30, 2 * HOUR, 1000 * DAY, -30, -2 * HOUR, -20_000 * DAY])
def test_a_limit_lasts_its_time_across_a_jump_and_a_kill(error_s):
    lines = []
    with scene(trace=lines.append) as at:
        at.car_arrives(22)
        at.limit(20, 400, 4200)
        at.operator_goes_away(30)
        at.clock_is_off_by(40, error_s)
        at.at(60, at.host.kill, 5)
        before_its_end = at.look(398)
        at.at(410, at.host.synchronise)
        after = at.look(420)
        assert at.run(430).violations == []
    assert (before_its_end["limit_w"], before_its_end["offered_a"]) == (4200, 6)
    assert min(line for line in lines if "current_a=16" in line) > "06-15 16:06:40", "not for one step"
    assert bool(before_its_end["clock_problem"]) == (abs(error_s) > 60)
    assert (after["limit_w"], after["offered_a"], after["clock_problem"]) == (None, 16, None)


@pytest.mark.parametrize("error_s", [3 * DAY, -3 * DAY])
def test_under_a_wrong_clock_a_new_limit_begins_and_ends_on_time(error_s):
    with scene() as at:
        at.car_arrives(5)
        at.clock_is_off_by(20, error_s)
        at.limit(100, 200, 4200, sent_s=50)
        looks = [at.look(seconds) for seconds in (95, 105, 195, 205)]
        assert at.run(210).violations == []
    assert [look["limit_w"] for look in looks] == [None, 4200, 4200, None]


@EITHER_HOST
@pytest.mark.parametrize("error_s", [-HOUR, -20_000 * DAY], ids=["an hour ago", "in 1972"])
def test_a_pi_that_boots_in_the_past_keeps_its_limit_and_then_plans_anew(error_s, has_timesyncd):
    with scene("cheapest", has_timesyncd=has_timesyncd, reduction_s=HOUR) as at:
        at.car_arrives(5)
        at.limit(20, 400, 4200)
        at.operator_goes_away(30)
        at.at(40, at.host.reboot, 100, error_s)
        in_doubt, past_its_end = at.look(200), at.look(450)
        at.at(600, at.host.synchronise)
        after = at.look(610)
        assert at.run(620).violations == []
    assert "behind the last record" in in_doubt["clock_problem"]
    # It cannot tell which hours are cheap, so it charges.
    assert (in_doubt["limit_w"], in_doubt["offered_a"]) == (4200, 6)
    assert in_doubt["loads"]["garage"]["outlook"] == "unknown"
    assert past_its_end["limit_w"] == 4200, "for all it knows, the power cut took no time"
    garage = after["loads"]["garage"]
    assert (after["limit_w"], after["clock_problem"], after["at"][:16]) == (None, None, "2027-06-15T16:10")
    assert (garage["state"], garage["outlook"]) == ("waiting", "guaranteed")


def test_a_car_that_is_plugged_in_under_a_wrong_date_gets_the_right_deadline():
    with scene() as at:
        at.clock_is_off_by(10, -40 * DAY)
        at.car_arrives(20)
        at.at(40, at.host.synchronise)
        after = at.look(50)
        at.run(60)
    assert after["loads"]["garage"]["deadline"] == "2027-06-16T07:00:00+02:00"


@pytest.mark.parametrize("error_s", [5 * HOUR, -5 * HOUR])
def test_pauses_cycles_and_energy_are_not_changed_by_a_jump(error_s):
    with scene(has_timesyncd=False, max_w=17_000.0) as at:
        at.car_arrives(5)
        at.wash(10)
        at.limit(100, 110, 0)
        at.clock_is_off_by(150, error_s)
        at.at(200, at.host.synchronise)
        at.clock_is_off_by(250, error_s)
        paused, resumed = at.look(395), at.look(405)
        assert at.run(500).violations == []
    states = [
        [look["loads"][name]["state"] for name in ("garage", "boiler", "washer")]
        for look in (paused, resumed)
    ]
    assert states == [["paused", "shed", "running"], ["charging", "on", "running"]]


@pytest.mark.parametrize("restart", ["kill", "stop", "reboot"])
def test_a_host_with_a_right_clock_and_no_timesyncd_is_never_in_doubt(restart):
    lines = []
    with scene("cheapest", lines.append, has_timesyncd=False) as at:
        at.car_arrives(5)
        at.limit(20, 200, 4200)
        at.limit(HOUR, 2 * HOUR, 0, sent_s=25)
        at.at(40, getattr(at.host, restart), *[60, 0.0][: 1 + (restart == "reboot")])
        during, after = at.look(195), at.look(205)
        assert at.run(210).violations == []
    assert (during["limit_w"], after["limit_w"], after["offered_a"]) == (4200, None, 0)
    assert after["loads"]["garage"]["outlook"] == "guaranteed"
    assert not [line for line in lines if "clock" in line]


class Host:
    """For the rules that need days, or a host that changes."""

    def __init__(self):
        self.now, self.uptime_s, self.boot, self.synchronised_at = 1.9e9, 100.0, "first", None

    def wait(self, seconds):
        self.now, self.uptime_s = self.now + seconds, self.uptime_s + seconds

    def start(self, before=None):
        clock = Timekeeper()
        clock.resume(before)
        clock.review()
        return clock

    def reboot(self, clock, off_s=600.0):
        stamp = clock.stamp()
        self.now, self.uptime_s, self.synchronised_at = self.now + off_s, 30.0, None
        self.boot += "+" * bool(self.boot)
        return self.start(stamp)


@pytest.fixture
def host():
    host = Host()
    with (
        patch.object(timekeeper, "time") as clocks,
        patch.object(timekeeper, "boot_id", lambda: host.boot),
        patch.object(timekeeper, "synchronised_at", lambda: host.synchronised_at),
    ):
        clocks.time, clocks.monotonic = lambda: host.now, lambda: host.uptime_s
        yield host


def test_a_jump_that_nothing_confirms_is_believed_after_a_day(host):
    clock = host.start()
    host.now += HOUR
    assert clock.review() == Jump(HOUR)
    host.wait(DAY - 1)
    clock = host.start(clock.stamp())
    assert (clock.doubt, clock.earliest()) == ("it has jumped by +60 min", host.now - HOUR)
    host.wait(2)
    assert (clock.review(), clock.doubt, clock.earliest()) == (None, None, host.now)


def test_a_new_limit_that_agrees_ends_the_doubt_and_an_old_one_does_not(host):
    clock = host.start()
    host.now += HOUR
    clock.review()
    clock.hear(host.now - HOUR)
    assert clock.doubt
    clock.hear(host.now - 1)
    assert clock.doubt is None


def test_a_year_long_past_is_never_believed(host):
    host.now = 1000.0
    clock = host.start()
    host.wait(3 * DAY)
    host.now += HOUR
    clock.review()
    assert clock.doubt
    host.now = 1.9e9
    clock.review()
    assert (clock.doubt, clock.now()) == (None, 1.9e9)


def test_a_host_that_has_lost_timesyncd_waits_for_it_only_once(host):
    host.synchronised_at = host.now
    clock = host.reboot(host.start())
    assert "not been synchronised" in clock.doubt
    host.wait(DAY + 1)
    clock.review()
    assert clock.doubt is None
    assert host.reboot(clock).doubt is None


def test_a_first_synchronisation_while_the_daemon_was_down_ends_the_doubt(host):
    stamp = host.reboot(host.start(), off_s=-HOUR).stamp()
    assert stamp.doubt
    host.synchronised_at = host.now = host.now + 2 * HOUR
    clock = host.start(stamp)
    assert (clock.doubt, clock.now()) == (None, host.now)


def test_a_record_from_the_future_gives_way_to_a_synchronised_clock(host):
    host.now += 1000 * DAY
    stamp = host.start().stamp()
    host.now, host.uptime_s, host.boot, host.synchronised_at = 1.9e9, 30.0, "second", 1.9e9
    clock = host.start(stamp)
    assert (clock.doubt, clock.now()) == (None, 1.9e9)


def test_a_state_folder_that_moves_to_a_host_with_a_long_uptime_raises_no_doubt(host):
    stamp = host.start().stamp()
    host.now, host.uptime_s, host.boot = host.now + 60, 30 * DAY, "another"
    clock = host.start(stamp)
    assert (clock.doubt, clock.now()) == (None, host.now)


@pytest.mark.parametrize("by_s", [-HOUR, -4000 * DAY])
def test_a_start_in_the_past_goes_by_the_record_also_if_the_uptime_is_faked(host, by_s):
    stamp = host.start().stamp()
    host.now = host.uptime_s = host.now + by_s
    clock = host.start(stamp)
    assert (clock.doubt, clock.now()) == ("it is behind the last record", stamp.at)


def test_the_limits_of_an_operator_in_the_same_year_long_past_hold_until_they_end(host):
    def limit_w(clock):
        limit = in_force(DoubtedLimits(clock).to_obey(ledger, clock.now()).timeline, clock.now())
        return limit and limit.limit_w

    host.now = 1.6e9
    clock = host.start()
    limit = parse_limit(limit_payload(4200, HOUR, host.now - 60).encode())
    DoubtedLimits(clock).check(limit, ())
    ledger = Ledger((limit,), by_source={"message": (limit,)})
    assert limit_w(clock) == limit_w(host.start(clock.stamp())) == 4200
    host.wait(HOUR)
    assert limit_w(clock) is None
    assert limit_w(host.reboot(clock)) is None


def test_a_host_with_no_boot_id_takes_a_restart_for_no_jump(host):
    host.boot, host.uptime_s = "", 10.0
    assert host.reboot(host.start()).doubt is None


@pytest.mark.parametrize(
    ("up_s", "ahead_s", "is_doubted"), [(0, 45, False), (0, HOUR, True), (2 * DAY, HOUR, False)]
)
def test_only_soon_after_a_boot_does_an_operator_who_is_far_ahead_raise_a_doubt(
    host, up_s, ahead_s, is_doubted
):
    clock = host.reboot(host.start())
    host.wait(up_s)
    clock.hear(host.now + ahead_s)
    assert bool(clock.doubt) == is_doubted


async def test_a_real_process_lifts_no_limit_when_its_clock_jumps(tmp_path, mosquitto):
    library = subprocess.check_output([tool("faketime"), "now", "printenv", "LD_PRELOAD"], text=True).strip()
    box, setting = Wallbox(Clock(), Car()), tmp_path / "faketime"

    def set_clock(by):
        (tmp_path / "next").write_text(by)
        (tmp_path / "next").replace(setting)

    def shows(words):
        return lambda status: words in (status["clock_problem"] or "")

    set_clock("+0")
    faked = {"LD_PRELOAD": library, "FAKETIME_TIMESTAMP_FILE": str(setting)}
    faked |= {"FAKETIME_CACHE_DURATION": "1", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
    async with serve_tcp(sim_device(AlfenEve(box))) as port:
        config = write_config(tmp_path, mosquitto.url, garage=charger(port))
        await mosquitto.limit(4200, HOUR, time.time() - 60)
        with patch.dict(os.environ, faked):
            async with daemon(config) as gateway:
                await until(lambda: box.offered_a == 6)
                for by, words in (("+5h", "+5 h"), ("-400d", "-400 days")):
                    set_clock(by)
                    assert (await gateway.status(shows(words)))["limit_w"] == 4200
    assert max(amps for _, amps in box.offers) == 6
    assert "current_a=16" not in gateway.log
