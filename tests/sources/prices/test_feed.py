"""The daemon's prices, from a real file and a real broker."""

import asyncio
import json
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from dso_sim.house.chargers import AlfenEve, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.base.tasks import running
from gateway.config.load import load_config
from gateway.ports.sources import SourceContext
from gateway.sources.prices import watch
from testkit.home import charger, daemon, write_config
from testkit.mosquitto import stamp
from testkit.tools import run, run_json, until

HOUR, DAY = 3600, 86400
NOON = 1_894_708_800.0


class HandClock:
    speed, at = 360_000.0, NOON

    def now(self):
        return self.at


@pytest.fixture(autouse=True)
def look_often(monkeypatch):
    monkeypatch.setattr(watch, "LOOK_EVERY_S", 0.02)


@asynccontextmanager
async def feed_of(folder, section, url=None, clock=None):
    (folder / "state").mkdir(exist_ok=True)
    config, news = load_config(write_config(folder, url, f"prices: {section}")), []
    feed = config.sources["prices"].build(SourceContext(clock or HandClock(), config.state_dir))
    feed.news = news
    async with running(feed.run(SimpleNamespace(prices=news.append))):
        await until(lambda: news and feed.health().is_caught_up)
        # The first delivery is what it began with.
        del news[0]
        yield feed


def problem(feed):
    return feed.health().problem or ""


def price_now(feed):
    return feed.prices.at(feed._clock.now())


def rows(*prices, start=NOON):
    return "start,price\n" + "".join(f"{stamp(start + HOUR * n)},{one}\n" for n, one in enumerate(prices))


def message(*prices, start=NOON):
    return json.dumps([{"start": stamp(start + HOUR * n), "price": one} for n, one in enumerate(prices)])


async def test_windows_are_laid_out_anew_as_the_days_pass_or_the_clock_jumps(tmp_path):
    clock, section = HandClock(), "{default: 0.3 EUR, windows: [{from: '12:00', to: '14:00', price: 0.1}]}"
    async with feed_of(tmp_path, section, clock=clock) as feed:
        for days in (1, 30, -60):
            before, clock.at = feed.prices, NOON + days * DAY
            await until(lambda before=before: feed.prices is not before)
            assert feed.prices.mean(clock.at - DAY, clock.at + 7 * DAY) == pytest.approx(0.3 - 0.2 / 12)
            assert feed.prices.ends[-1] <= clock.at + 8 * DAY
        assert (price_now(feed), problem(feed)) == (0.1, "")


async def test_a_file_is_read_again_and_a_bad_one_keeps_the_last_good_prices(tmp_path):
    file, section = tmp_path / "p.csv", "{file: p.csv, surcharge: 0.1}"
    async with feed_of(tmp_path, section) as feed:
        assert "missing" in problem(feed)
        assert "cannot be read" in problem(feed)
        file.write_text(rows(0.15, 0.25, 0.35))
        good = await until(lambda: feed.prices.per_kwh == (0.25, 0.35, 0.45) and feed.prices)
        for text, said in [
            (rows(0.15, 0.25)[:-2], "half written"),
            (rows(0.15, "oops"), "p.csv:3"),
            (f"start,a,b\n{stamp(NOON)},1,2\n", "with the key 'column'"),
            ("\n" * 50_000, "more than 40000 lines"),
        ]:
            file.write_text(text)
            await until(lambda said=said: said in problem(feed))
            assert "last good prices are kept" in problem(feed)
        file.write_text(rows(0.15, 0.25, 0.35))
        await until(lambda: not problem(feed))
        assert (feed.prices is good, len(feed.news)) == (True, 1)
    file.unlink()
    async with feed_of(tmp_path, section) as feed:
        assert feed.prices.per_kwh == good.per_kwh


async def test_a_long_file_is_followed_until_it_is_stale(tmp_path):
    clock = HandClock()
    (tmp_path / "p.csv").write_text(rows(*(n // 24 / 100 for n in range(24 * 30))))
    async with feed_of(tmp_path, "{file: p.csv}", clock=clock) as feed:
        assert feed.prices.ends[-1] <= NOON + 8 * DAY
        clock.at += 20 * DAY
        await until(lambda: price_now(feed) == 0.2)
        assert len(feed.prices.starts) == 9 * 24
        clock.at += 20 * DAY
        await until(lambda: "p.csv has prices from" in problem(feed))
        assert "stale" in problem(feed)


async def test_messages_merge_and_outlast_a_restart_without_the_broker(tmp_path, mosquitto):
    clock, saved = HandClock(), tmp_path / "state/prices.json"
    await mosquitto.publish("p/today", message(0.1, 0.2))
    async with feed_of(tmp_path, "{topic: p}", mosquitto.url) as feed:
        await mosquitto.publish("p", message(0.3, 0.4, start=NOON + 2 * HOUR))
        good = await until(lambda: feed.prices.per_kwh == (0.1, 0.2, 0.3, 0.4) and feed.prices)
        written = await until(lambda: saved.exists() and "0.4" in saved.read_text() and saved.stat().st_ino)
        await mosquitto.publish("p", message(0.1, 0.2))
        await mosquitto.publish("p", message(0.5, start=NOON - 5 * DAY))
        await until(lambda: "dropped: expired" in problem(feed))
        assert feed.prices is good
    assert saved.stat().st_ino == written
    mosquitto.stop()
    async with feed_of(tmp_path, "{topic: p}", mosquitto.url, clock) as feed:
        assert (feed.prices.per_kwh, "no connection" in problem(feed)) == (good.per_kwh, True)
        clock.at += 4 * HOUR
        assert "stale" in problem(feed)
    async with feed_of(tmp_path, "{topic: other}", mosquitto.url) as feed:
        assert "missing" in problem(feed)
    saved.write_text(saved.read_text()[:-9])
    async with feed_of(tmp_path, "{topic: p}", mosquitto.url) as feed:
        assert "missing" in problem(feed)


async def test_of_a_flood_few_are_read_and_the_last_holds(tmp_path, mosquitto):
    async with feed_of(tmp_path, "{topic: p}", mosquitto.url) as feed, mosquitto.client() as client:
        began = asyncio.get_running_loop().time()
        for n in range(301):
            await client.publish("p", message(n / 1000), qos=1)
        await until(lambda: price_now(feed) == 0.3)
        assert len(feed.news) <= 4 + 4 * (asyncio.get_running_loop().time() - began)
    assert "0.3]" in (tmp_path / "state/prices.json").read_text()


async def test_the_daemon_shows_the_price_of_its_file(tmp_path):
    (tmp_path / "p.csv").write_text("start,end,price\n2020-01-01 00:00,2999-01-01 00:00,0.25\n")
    async with daemon(write_config(tmp_path, extra="prices: {file: p.csv, currency: CHF}")) as gateway:
        prices = (await gateway.status(lambda status: status["prices"]["price"]))["prices"]
    assert (prices["price"], prices["currency"], prices["problem"]) == (0.25, "CHF", None)


async def test_the_daemon_plans_by_a_topic_and_falls_back_without_prices(tmp_path, mosquitto):
    box, now = Wallbox(Clock(), Car()), time.time() // 1

    async def publish(*stretches):
        entries = [{"start": now + start, "end": now + end, "price": one} for start, end, one in stretches]
        await mosquitto.publish("p", json.dumps(entries))

    async def garage_says(text):
        return await gateway.status(lambda status: text in status["loads"]["garage"]["reason"])

    async with serve_tcp(sim_device(AlfenEve(box))) as port:
        garage = charger(port, policy="cheapest", min_run="0s", efficiency="100%")
        sections = "contract: {max_power: 11.04 kW, max_reduction: 2h}\nprices: {topic: p, currency: EUR}"
        config = write_config(tmp_path, mosquitto.url, sections, garage=garage)
        async with daemon(config) as gateway:
            target = ("garage", "--energy", "10 kWh", "--by", stamp(now + 12 * HOUR), "--config", config)
            await asyncio.to_thread(run_json, "energy-gateway", "charge", *target)
            await publish((-2 * HOUR, -HOUR, 0.4))
            await gateway.status(lambda status: "stale" in (status["prices"]["problem"] or ""))
            await garage_says("prices are missing or stale, so as 'threshold'")
            await until(lambda: box.offered_a == 6)

            await publish((-HOUR, 2 * HOUR, 0.4), (2 * HOUR, 4 * HOUR, 0.1), (4 * HOUR, DAY, 0.4))
            plan = (await garage_says("waiting for cheaper hours"))["loads"]["garage"]["plan"]
            await until(lambda: box.offered_a == 0)
            assert (plan["cost"], plan["saving"]) == pytest.approx((1, 3), abs=0.1)
            text = (await asyncio.to_thread(run, "energy-gateway", "status", "--config", config)).stdout
            assert all(part in text for part in ("0.400 EUR a kWh", "plan: ", "less than charging at once"))

            await publish((-HOUR, 2 * HOUR, -0.5))
            await gateway.status(lambda status: (status["loads"]["garage"]["cost"] or 0) < 0)
            gateway.process.terminate()
            await asyncio.to_thread(gateway.process.wait)
    [row] = run_json("energy-gateway", "history", "--config", config)["charges"]
    assert row["cost"] < 0
    assert row["saving"] == pytest.approx(row["at_once_cost"] - row["cost"], abs=2e-4)
