"""`cheapest` and `solar` in the running gateway, down to the charger's register."""

from datetime import datetime

from dso_sim.house.catalogue import CHARGERS, METERS, Mains
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.cli.status_text import status_rows
from gateway.config.load import load_config
from gateway.runtime.daemon import run_gateway
from testkit.home import CONTRACT, charger, write_config
from testkit.tools import until

SIX_IN_THE_EVENING = datetime.fromisoformat("2030-01-15T18:00+01:00").timestamp()


async def test_solar_follows_the_export_until_the_deadline_needs_the_grid(tmp_path):
    clock, sun_w = Clock(SIX_IN_THE_EVENING, 20), [0]
    box = Wallbox(clock, Car())
    meter = METERS["shelly-pro-3em"](Mains(lambda: [(box.power_w - sun_w[0]) / 3] * 3))
    async with serve(CHARGERS["alfen-eve"](box)) as wallbox, serve(meter) as metering:
        section = (
            f"meter: {{profile: shelly-pro-3em, host: 127.0.0.1, port: {metering.port}, stale_after: 10min}}"
        )
        garage = charger(wallbox.port, policy="solar", start_delay="0s", stop_delay="0s")
        config = load_config(write_config(tmp_path, extra=f"{CONTRACT}\n{section}", garage=garage))
        async with run_gateway(config, clock) as gateway:

            def reason():
                return gateway.status()["loads"]["garage"]["reason"]

            await gateway.command("charge", "garage", {"energy": "10 kWh", "by": "16:00"})
            await until(lambda: "waiting for a solar surplus" in reason())
            assert box.power_w == 0
            sun_w[0] = 6950
            await until(lambda: box.offered_a == 10)
            sun_w[0] = 1000
            await until(lambda: box.offered_a == 0)
            await gateway.command("charge", "garage", {"by": "23:00"})
            await until(lambda: box.offered_a == 16)
            assert "no time to spare" in reason()


async def test_cheapest_waits_shows_its_plan_and_gives_way_to_an_earlier_deadline(tmp_path):
    clock = Clock(SIX_IN_THE_EVENING, 5)
    box = Wallbox(clock, Car())
    prices = "prices: {default: 0.30 EUR/kWh, windows: [{from: '23:00', to: '01:00', price: 10 ct/kWh}]}"
    async with serve(CHARGERS["alfen-eve"](box)) as wallbox:
        usual = {"energy": "11.04 kWh", "by": "07:00"}
        garage = charger(wallbox.port, policy="cheapest", efficiency="100%", usual=usual)
        config = load_config(write_config(tmp_path, extra=f"{CONTRACT}\n{prices}", garage=garage))
        async with run_gateway(config, clock) as gateway:
            await until(lambda: gateway.status()["loads"]["garage"]["plan"])
            lines = [line for _, line in status_rows(gateway.status())]
            assert "waiting for cheaper hours" in lines
            assert "plan: 2030-01-15 23:00 to 00:00, up to 11.0 kW" in lines
            assert "cost: 1.10 EUR, 2.21 EUR less than charging at once" in lines
            assert not any(amps for _, amps in box.offers)
            await gateway.command("charge", "garage", {"by": "23:30"})
            await until(lambda: box.offered_a == 16)
