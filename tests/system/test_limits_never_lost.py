"""A limit is not lost behind an announcement, a wrong clock at the operator, or a stop of the daemon."""

import asyncio
import json
import time
from datetime import datetime

import pytest

from dso_sim import standing
from dso_sim.live.config import load_settings
from dso_sim.live.operator import run_operator
from dso_sim.standing import limits_in, publish_limit
from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.core.limits.timeline import Limit, in_force
from gateway.journal.history import read_history
from gateway.protocol.messages import encode_limit
from gateway.runtime.daemon import run_gateway
from testkit.bench import BERLIN, HOUR
from testkit.home import CONTRACT, write_config
from testkit.mosquitto import Mosquitto, limit_payload, stamp
from testkit.overhear import overhearing
from testkit.own_kinds import own_kinds, toy, toy_charger
from testkit.released import read_as_release_0_1
from testkit.tools import run, until

TOPIC = "dso/v1/homes/home-1/limit"


@pytest.fixture
def config(tmp_path, mosquitto):
    with own_kinds():
        yield load_config(write_config(tmp_path, mosquitto.url, garage=toy_charger("a")))


async def send(broker, limit, *flags):
    arguments = ("send", "--broker", broker.url, "--home", "home-1", "--limit", limit, "--for", "1h", *flags)
    result = await asyncio.to_thread(run, "dso-sim", *arguments)
    assert result.returncode == 0, result.stderr
    return result


async def retained(broker):
    async with broker.client() as client:
        await client.subscribe(TOPIC)
        return (await anext(client.messages)).payload


def history(config, table="limits"):
    return read_history(config.state_dir, 0, BERLIN)[0][table]


def announcement(limit_w, start, end, issued):
    return json.dumps({"issued": stamp(issued), "start": stamp(start), "end": stamp(end), "limit_w": limit_w})


async def test_an_announcement_hides_no_limit_from_a_gateway_that_starts_later(config, mosquitto):
    assert (await send(mosquitto, "5.6 kW")).stderr == ""
    await send(mosquitto, "4.2 kW", "--start", stamp(time.time() + 2 * HOUR))
    assert read_as_release_0_1(await retained(mosquitto))[3] == 4200
    for _ in range(2):
        async with run_gateway(config, Clock()) as gateway:
            await until(lambda: [one["limit_w"] for one in gateway.chart()["limits"]] == [5600, 4200])
            assert (gateway.status()["limit_w"], gateway.status()["operator"]["dropped"]) == (5600, 0)
    assert [one["limit_w"] for one in history(config)] == [5600, 4200]


async def test_senders_at_the_same_moment_keep_each_others_limits(mosquitto):
    now = round(time.time())
    limits = [Limit(now, now + hour * HOUR, now + (hour + 1) * HOUR, 1000 * hour) for hour in range(3)]

    async def publish(limit):
        async with mosquitto.client() as client:
            await publish_limit(client, TOPIC, limit, now)

    await asyncio.gather(*map(publish, limits))
    assert set(limits_in(await retained(mosquitto), now)) == set(limits)


@pytest.mark.parametrize(("count", "kept"), [(96, 96), (1000, 140)])
def test_a_message_stays_small_enough_for_released_gateways(count, kept):
    now = 1_894_734_000.123456
    standing = [Limit(now + step, now + 900 * step, now + 900 * (step + 1), 4200.0) for step in range(count)]
    standing = [Limit(one.issued, round(one.start), round(one.end), one.limit_w) for one in standing]
    payload = encode_limit(Limit(now, now, now + 1, 0.1 + 0.2), standing).encode()
    assert read_as_release_0_1(payload)[3] == 0.1 + 0.2
    assert limits_in(payload, now)[1 : kept + 1] == standing[:kept]


async def test_send_says_when_it_may_not_read_what_it_replaces(tmp_path):
    (tmp_path / "acl").write_text("topic write #\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/acl") as broker:
        assert "hides earlier ones" in (await send(broker, "0 W")).stderr


async def test_serve_mends_a_retained_message_from_a_released_sender(tmp_path, mosquitto):
    file, now = tmp_path / "operator.yaml", round(time.time())
    file.write_text(f"broker: {{url: '{mosquitto.url}'}}\nstate_dir: dso\nqbap: {{quota: 1}}\n{CONTRACT}")
    async with run_operator(load_settings(file), Clock()) as listening, overhearing(mosquitto) as heard:
        await listening.wait()
        await mosquitto.publish(TOPIC, limit_payload(5600, HOUR, now))
        await mosquitto.publish(TOPIC, announcement(4200, now + HOUR, now + 2 * HOUR, now + 1))
        await until(lambda: sum(topic == TOPIC for topic, _ in heard) == 3)
    assert [limit.limit_w for limit in limits_in(await retained(mosquitto), now)] == [4200, 5600]


@pytest.mark.parametrize("standing", ["yes", [[1, 2]], [[0, 5, 4, 0]], [[0, 0, 1e300, 0]]])
async def test_a_garbled_list_does_not_cost_the_limit_that_it_came_with(config, mosquitto, standing):
    await mosquitto.publish(TOPIC, json.dumps(json.loads(limit_payload(4200)) | {"standing": standing}))
    async with run_gateway(config, Clock()) as gateway:
        await until(lambda: gateway.status()["limit_w"] == 4200)
        assert gateway.status()["operator"]["dropped"] == 1


async def test_a_cut_from_a_clock_that_is_ahead_holds_at_once_and_to_the_later_end(config, mosquitto):
    ahead = round(time.time()) + 180
    async with run_gateway(config, Clock()) as gateway:
        await until(lambda: toy("a").offered_a == 16 and gateway.status()["operator"]["connected"])
        await mosquitto.limit(0, HOUR, ahead)
        await until(lambda: toy("a").offered_a == 0)
        status = gateway.status()
        assert datetime.fromisoformat(status["limit_until"]).timestamp() == ahead + HOUR
        assert "the operator's clock is ahead" in status["limit_warning"]
    mosquitto.stop()
    async with run_gateway(config, Clock(time.time())) as gateway:
        assert gateway.status()["limit_w"] == 0
    assert len(history(config)) == 1
    assert any("clock is ahead" in row["reason"] for row in history(config, "decisions"))


async def test_a_cut_beats_a_lift_from_a_clock_that_is_ahead_even_if_the_lift_comes_again(config, mosquitto):
    now = time.time()
    lift = limit_payload(11040, HOUR, now + 180)
    async with run_gateway(config, Clock()) as gateway:
        await mosquitto.publish(TOPIC, lift)
        await until(lambda: gateway.status()["limit_w"] == 11040)
        await mosquitto.limit(0)
        await until(lambda: gateway.status()["limit_w"] == 0)
        assert gateway.status()["limit_warning"] is None
    await mosquitto.publish(TOPIC, lift)
    async with run_gateway(config, Clock(now + 600)) as gateway:
        await until(lambda: gateway.status()["operator"]["connected"])
        assert gateway.status()["limit_w"] == 0


async def test_send_outranks_a_lift_from_a_wrong_clock_for_released_gateways_too(mosquitto):
    lift = limit_payload(11040, HOUR, time.time() + 180).encode()
    await mosquitto.publish(TOPIC, lift)
    await send(mosquitto, "0 W")
    issued, start, _, limit_w = read_as_release_0_1(await retained(mosquitto))
    assert (issued > read_as_release_0_1(lift)[0], start <= time.time(), limit_w) == (True, True, 0)


async def test_a_limit_that_loses_is_recorded(config, mosquitto, log_file):
    now = time.time()
    async with run_gateway(config, Clock()) as gateway:
        await mosquitto.publish(TOPIC, announcement(7000, now - 60, now + HOUR, now - 60))
        await mosquitto.publish(TOPIC, announcement(0, now - 30, now + 600, now - 90))
        await until(lambda: "a limit of 0 kW changes nothing" in log_file.read_text())
        await until(lambda: gateway.status()["limit_w"] == 7000)
    assert [one["limit_w"] for one in history(config)] == [7000, 0]


async def test_limits_that_ended_while_the_daemon_was_stopped_count(config, mosquitto):
    now = round(time.time())
    async with run_gateway(config, Clock(now - 6 * HOUR)) as gateway:
        await until(lambda: gateway.status()["operator"]["connected"])
    await mosquitto.limit(0, 2 * HOUR, now - 5.5 * HOUR)
    await mosquitto.limit(0, 2 * HOUR, now - 3 * HOUR)
    for _ in range(2):
        async with run_gateway(config, Clock(now)) as gateway:
            await until(lambda: gateway.status()["contract"]["used_kwh"] == pytest.approx(4 * 11.04))
            status = gateway.status()
            assert (status["limit_w"], status["contract"]["breaches"], status["operator"]["dropped"]) == (
                None,
                1,
                0,
            )
    assert [one["received_late"] for one in history(config)] == [True, True]
    assert [one["kind"] for one in history(config, "breaches")] == ["over_budget"]


async def test_a_retained_lift_that_comes_only_after_the_cut_has_gone_out_is_outranked_too(
    mosquitto, monkeypatch
):
    monkeypatch.setattr(standing, "_RETAINED_WITHIN_S", 0)
    now = time.time()
    await mosquitto.publish(TOPIC, limit_payload(11040, HOUR, now + 180))
    async with mosquitto.client() as client:
        await publish_limit(client, TOPIC, Limit(now, now, now + HOUR, 0), now)
    timeline = standing.lay_over((), limits_in(await retained(mosquitto), now))
    assert in_force(timeline, now + 600).limit_w == 0
