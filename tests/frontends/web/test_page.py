"""The page in Chromium."""

import csv
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import pytest_asyncio
from playwright.async_api import expect

from dso_sim.embedded_broker import free_port
from dso_sim.house.plugs import Machine, SmartPlug
from gateway.base.clock import Clock
from gateway.base.tasks import running
from gateway.mqtt.broker import broker_at
from testkit.bench import BERLIN, EVENING
from testkit.home import CONTRACT, charger, daemon
from testkit.tools import until
from testkit.web import BOILER, ODD_NAME, PASSWORD, chromium, house, send_limit, skip, write_password

pytestmark = pytest.mark.asyncio(loop_scope="module")
expect.set_options(timeout=30_000)

PRICES = "prices: {default: 0.40 EUR/kWh, windows: [{from: '00:00', to: '06:30', price: 0.10 EUR/kWh}]}"

OUTDATED_ZONES = """Intl.DateTimeFormat = class extends Intl.DateTimeFormat {
    constructor(locale, options) { super(locale, {...options, timeZone: "UTC"}); }
}"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def phone():
    """Far from the home. Its first tab stays open, as each new window costs a second."""
    async with chromium() as browser:
        context = await browser.new_context(
            viewport={"width": 360, "height": 740}, timezone_id="America/Denver", reduced_motion="reduce"
        )
        await context.new_page()
        yield context


@pytest_asyncio.fixture(loop_scope="module")
async def page(phone):
    """No script may fail, break the policy, or load anything from elsewhere."""
    page, faults = await phone.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request))
    yield page
    await page.close()
    assert faults == []


def glance(page):
    return page.get_by_role("region", name="At a glance")


def button(page, name):
    return page.get_by_role("button", name=name)


async def updated(page):
    """Until the page has shown an answer that it asked for after now."""
    for _ in range(2):
        await page.wait_for_event("request", lambda request: request.url.endswith("/status"))


async def fits_the_screen(page):
    return await page.evaluate("document.documentElement.scrollWidth <= innerWidth")


async def test_from_the_page_to_the_register_of_the_running_daemon(page, tmp_path, mosquitto):
    async with house(tmp_path, mosquitto.url) as home:
        async with daemon(home.config):
            await until(lambda: home.box.offered_a == 16 and home.site.is_up())
            await page.goto(home.site.url)
            await expect(glance(page)).to_contain_text(
                re.compile("No target is set.*No limitYour power is not capped")
            )

            due = (datetime.now(UTC) + timedelta(hours=20)).astimezone(BERLIN)
            await page.get_by_role("textbox", name="Target").fill("20,5")
            await page.get_by_label("Ready by", exact=True).fill(f"{due:%H:%M}")
            await button(page, "Set target").click()
            await expect(glance(page)).to_contain_text(re.compile(f"Guaranteed by .*On time for {due:%H:%M}"))
            await expect(page.get_by_role("meter", name="garage")).to_have_attribute(
                "aria-valuetext", re.compile("of 20.5 kWh")
            )
            await until(lambda: home.box.offered_a == 6)

            await button(page, "Charge now").press("Enter")
            await until(lambda: home.box.offered_a == 16)
            await expect(button(page, "Back to the plan")).to_be_focused()

            await mosquitto.limit(0, lasts_s=30 * 3600)
            await until(lambda: home.box.offered_a == 0)
            await expect(glance(page)).to_contain_text(re.compile("At risk: .* short.*Limited to 0 kW"))
            contract = page.get_by_role("region", name="The contract")
            await expect(contract).to_contain_text(
                re.compile("of 33.1 kWh used.*1 breach.*will go over the budget")
            )
            await expect(page.get_by_role("table", name="Reductions")).to_contain_text("In force")
            async with page.expect_download() as download:
                await page.get_by_role("link", name="CSV of charges").click()
            (row,) = csv.DictReader(Path(await (await download.value).path()).read_text().splitlines())
            assert (row["load"], row["wanted_kwh"]) == ("garage", "20.5")
            assert await fits_the_screen(page)

        lost = page.get_by_role("alert").filter(has_text="No connection to the gateway")
        await expect(lost).to_be_visible()
        async with daemon(home.config):
            await expect(lost).to_have_count(0)
            await expect(button(page, "Back to the plan")).to_be_visible()


async def test_the_forms_and_the_plan_follow_the_gateways_clock(page, tmp_path):
    clock = Clock(EVENING)
    async with house(tmp_path, extra=f"{CONTRACT}\n{PRICES}", clock=clock) as home, home.running() as gateway:
        await gateway.command("charge", "garage", {"energy": "20 kWh", "by": "07:00"})
        await page.goto(home.site.url)
        car, energy = page.get_by_role("region", name="garage"), page.get_by_role("textbox", name="Target")
        time, day = page.get_by_label("Ready by", exact=True), page.get_by_label("Day", exact=True)
        await expect(page.get_by_role("banner")).to_contain_text(re.compile(r"Tue 20:0\d Berlin time"))
        await expect(day).to_have_value("2030-01-16")

        await energy.fill("900")
        await gateway.command("charge", "garage", {"energy": "22 kWh", "by": "08:00"})
        await expect(time).to_have_value("08:00")
        await expect(energy).to_have_value("900")
        await expect(energy).to_be_focused()
        await expect(car).to_contain_text("Not saved yet")
        await page.keyboard.press("Enter")
        await expect(energy).to_have_attribute("aria-invalid", "true")
        await expect(energy).to_have_accessible_description(re.compile("^That is more than any car takes"))

        await page.get_by_label("Unit").select_option("%")
        await energy.fill("80")
        await page.get_by_label("Battery now").fill("50")
        await time.fill("19:00")
        await day.select_option(label="Today")
        await button(page, "Set target").click()
        await expect(time).to_have_accessible_description(re.compile("has passed"))
        await day.select_option(label="Tomorrow")
        await button(page, "Set target").click()
        await expect(car).to_contain_text("battery at 50%")
        load = gateway.status()["loads"]["garage"]
        assert 18 <= load["wanted_kwh"] <= 18 + load["delivered_kwh"]
        assert load["deadline"] == "2030-01-16T19:00:00+01:00"
        await expect(car).not_to_contain_text("Not saved yet")

        # Past the short run in which a new car is measured.
        skip(clock, 25)
        await page.get_by_role("radio", name="Cheapest").check()
        await until(lambda: home.box.offered_a == 0)
        await expect(car).to_contain_text(
            re.compile(r"planned from 0\d:.*€1\.\d\d for this charge, €5\.\d\d less than charging at once")
        )
        chart = page.get_by_role("region", name="The last day")
        await expect(chart.get_by_role("img")).to_have_accessible_name(re.compile("Drawn since .*garage"))
        for mark in ("planned", "worst", "price"):
            await expect(chart.locator(f"svg .{mark}")).to_be_visible()
        await chart.get_by_text("As a table").press("Enter")
        await expect(chart.get_by_role("row", name="Wed 01:00 (plan)")).to_contain_text("€0.10")

        await car.get_by_text("Usual week").press("Enter")
        await page.get_by_label("Monday, ready by").fill("06:15")
        await button(page, "Save week").click()
        await expect(page.get_by_label("Monday, kWh")).to_have_accessible_description(re.compile("how many"))
        await page.get_by_label("Monday, kWh").fill("12")
        await page.get_by_label("Friday, kWh").fill("much")
        await button(page, "Save week").click()
        await expect(page.get_by_label("Friday, kWh")).to_have_accessible_description(re.compile("a number"))
        week = gateway.status()["loads"]["garage"]["usual"]
        assert (week["mon"], week["fri"]) == ({"energy_kwh": 12, "by": "06:15"}, None)
        await button(page, "Reset").click()
        await expect(page.get_by_label("Monday, kWh")).to_have_value("")
        assert await fits_the_screen(page)


async def test_behind_a_password_a_washer_waits_and_names_stay_text(page, tmp_path, mosquitto, pins):
    washer = {"kind": "washing_machine", "plug": {"type": "tasmota", "topic": "w"}, "power": "2 kW"}
    loads = {"washer": washer, ODD_NAME: BOILER, "W" * 64: charger(free_port())}
    clock = Clock(EVENING)
    plug = SmartPlug("tasmota", "w", Machine([(3600, 2000)]), clock, period_s=0.2)
    async with (
        house(tmp_path, mosquitto.url, web=write_password(tmp_path), clock=clock, **loads) as home,
        home.running() as gateway,
        running(plug.serve(broker_at(mosquitto.url))),
    ):
        await page.goto(home.site.url)
        password = page.get_by_label("Password")
        await expect(password).to_be_focused()
        await page.keyboard.type("guess\n")
        await expect(password).to_have_accessible_description("That is not the password.")
        await page.keyboard.type(f"{PASSWORD}\n")
        await expect(glance(page)).to_contain_text(f"{'W' * 64} is offline")
        await expect(page.get_by_role("heading", name=ODD_NAME)).to_have_text(ODD_NAME)
        assert await page.locator("body script").count() == 0
        assert await fits_the_screen(page)

        await button(page, f"Opt out today ({ODD_NAME})").click()
        await expect(page.get_by_text("Opted out until midnight; limits still hold")).to_be_visible()
        await expect(page.get_by_text("said to run now")).to_have_count(0)
        await button(page, "Opt back in").click()
        await until(lambda: gateway.status()["loads"][ODD_NAME]["opted_out_until"] is None)

        await mosquitto.limit(0, now=clock.now())
        await expect(glance(page)).to_contain_text("Limited to 0 kW")
        await button(page, "Run now (washer)").click()
        await until(lambda: not plug.on)
        why = "washer is waitingThe operator's limit of 0 kW leaves no room"
        await expect(glance(page)).to_contain_text(why)
        await button(page, "Run now (washer)").click()
        await expect(page.get_by_text("It runs as soon as there is room for it")).to_be_visible()

        # While only numbers move, a screen reader is left in peace.
        await updated(page)
        await page.evaluate("document.getElementById('news').replaceChildren()")
        await updated(page)
        await expect(page.get_by_role("status")).to_be_empty()
        # A limit at the contract's maximum is how an operator lifts one early.
        await mosquitto.limit(11040, now=clock.now())
        await until(lambda: plug.on)
        await expect(page.get_by_role("status")).to_contain_text("Grid operator: No limit")

        await button(page, "Log out").click()
        await expect(password).to_be_visible()
        assert "washer" not in await page.content()


async def test_the_glance_tells_of_risks_announced_limits_and_a_doubted_clock(
    page, tmp_path, mosquitto, monkeypatch
):
    clock = Clock(EVENING)
    async with house(tmp_path, mosquitto.url, clock=clock) as home, home.running() as gateway:
        await send_limit(mosquitto, 4200, EVENING, EVENING + 7200, EVENING + 9000)
        await gateway.command("charge", "garage", {"energy": "20 kWh", "by": "23:00"})
        await page.goto(home.site.url)
        await expect(glance(page)).to_contain_text("No limit4.2 kW is announced from 22:00")
        await expect(glance(page)).to_contain_text(
            re.compile("At risk.*With no more limits it is ready at 21:")
        )
        await gateway.command("charge", "garage", {"energy": "50 kWh"})
        await expect(glance(page)).to_contain_text("Even with no more limits it takes until 00:5")

        for step in (0, 1800):
            await send_limit(mosquitto, 6000, EVENING, EVENING + step, EVENING + step + 1800)
        await expect(glance(page)).to_contain_text("6 kWUntil 21:00. 4.2 kW is announced from 22:00.")

        await gateway.command("charge", "garage", {"energy": "5 kWh"})
        monkeypatch.setattr(Clock, "doubt", "it has jumped by 2 h")
        await expect(glance(page)).to_contain_text("The gateway's clock may be wrong. It has jumped by 2 h.")
        await expect(glance(page)).to_contain_text("While the clock may be wrong there is no guarantee")
        assert (await home.site.ask("/healthz")).json == {"ok": True, "problems": ["clock"]}
        assert b"charge_at_risk" not in (await home.site.ask("/metrics")).body


@pytest.mark.parametrize(
    ("now", "deadline"),
    [
        ("2030-03-30T20:00+01:00", "2030-03-31T01:30:00+01:00"),
        ("2030-10-27T02:40+02:00", "2030-10-27T02:30:00+01:00"),
    ],
)
async def test_a_deadline_in_the_hour_of_a_clock_change(page, tmp_path, now, deadline):
    clock = Clock(datetime.fromisoformat(now).timestamp())
    async with house(tmp_path, clock=clock) as home, home.running() as gateway:
        await page.goto(home.site.url)
        await page.get_by_role("textbox", name="Target").fill("5")
        await page.get_by_label("Ready by", exact=True).fill("02:30")
        await page.keyboard.press("Enter")
        await until(lambda: gateway.status()["loads"]["garage"]["deadline"])
        assert gateway.status()["loads"]["garage"]["deadline"] == deadline


async def test_more_after_the_deadline_a_silent_plug_and_a_silent_charger(page, tmp_path, mosquitto):
    washer = {"kind": "washing_machine", "plug": {"type": "tasmota", "topic": "w"}}
    clock = Clock(EVENING)
    async with house(tmp_path, mosquitto.url, clock=clock, washer=washer) as home, home.running() as gateway:
        await gateway.command("charge", "garage", {"energy": "0 kWh", "by": "20:10"})
        skip(clock, 900)
        await page.add_init_script(OUTDATED_ZONES)
        await page.goto(home.site.url)
        await page.get_by_role("textbox", name="Target").fill("10")
        await page.keyboard.press("Enter")
        await expect(glance(page)).to_contain_text("On time for 20:10 tomorrow")

        await expect(page.get_by_text("never been heard").first).to_be_visible()
        await mosquitto.publish("stat/w/POWER", "ON", retain=False)
        await expect(page.get_by_text("It has not reported its power")).to_be_visible()
        await button(page, "Run now (washer)").click()
        await expect(page.get_by_text("start it at the machine")).to_be_visible()

        car = page.get_by_role("region", name="garage")
        await expect(car).to_contain_text("Expected")
        # The page's own timer stands still, so only the gateway's clock can renew the history.
        await page.evaluate("performance.now = () => 0")
        for _ in range(2):
            await updated(page)
        async with page.expect_request("**/history"):
            skip(clock, 300)
        await home.charger.aclose()
        await expect(glance(page)).to_contain_text("garage is offline")
        await expect(car).not_to_contain_text("Expected")
        await expect(page.locator("svg .planned")).to_have_count(0)


def explained(code, **params):
    """As `status` has it, but with a text that says nothing, so that the page cannot match on it."""
    return {"code": code, "text": f"<{code}>", "params": params}


async def test_the_page_words_reasons_by_their_codes(page, tmp_path):
    reasons = {
        "<no_car>.": [explained("no_car")],
        "Nothing holds it back.": [explained("has_room")],
        "It sits demand response out: you said to run now.": [
            explained("sits_out", why=explained("run_now"))
        ],
        "Flat out, as one block: <released>.": [explained("car_released", why=explained("released"))],
        "There is no grid meter, so it charges as “Efficient”: <ignores_set_point>; <threshold_current>.": [
            explained(code) for code in ("fallback_no_meter", "ignores_set_point", "threshold_current")
        ],
    }
    risks = [
        (explained("contract_broken"), "<contract_broken>."),
        (explained("short_cuts"), "<short_cuts>."),
    ]
    call = "async ([name, ...values]) => (await import('./words.js'))[name](...values)"
    async with house(tmp_path) as home, home.running():
        await page.goto(home.site.url)
        await expect(glance(page)).to_contain_text("No target is set")
        for words, explanation in reasons.items():
            assert await page.evaluate(call, ["reasonOf", {"explanation": explanation}]) == words
        for cause, words in risks:
            car = {"outlook": "at_risk", "outlook_cause": cause, "short_kwh": 1, "deadline": 1e12}
            verdict = await page.evaluate(call, ["verdictOf", car, {}])
            assert verdict["detail"].endswith(f". {words}")
        full = {"outlook": "unknown", "seems_full": True, "delivered_kwh": 13, "deadline": 1e12}
        verdict = await page.evaluate(call, ["verdictOf", full, {}])
        assert (verdict["tone"], verdict["title"]) == ("calm", "The car seems full")
