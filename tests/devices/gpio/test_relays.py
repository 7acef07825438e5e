import pytest

from dso_sim.embedded_broker import free_port
from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.runtime.daemon import run_gateway
from testkit.home import charger, write_config
from testkit.tools import until


def heater(pin, **relay):
    return {"kind": "water_heater", "power": "2 kW", "relay": {"pin": pin, **relay}}


@pytest.mark.parametrize(("active", "shed_level"), [("high", True), ("low", False)])
async def test_shed_under_a_limit_and_released_on_exit(tmp_path, mosquitto, pins, active, shed_level):
    pin = pins.pin(17)
    config = write_config(
        tmp_path, mosquitto.url, boiler=heater(17, active=active), dead=charger(free_port())
    )
    async with run_gateway(load_config(config), Clock()) as gateway:
        assert (pin.function, pin.state) == ("output", not shed_level)
        await mosquitto.limit(1999)
        await until(lambda: pin.state == shed_level)
        assert gateway.status()["loads"]["boiler"]["state"] == "shed"
        pin.clear_states()
    assert pin.states[1].state == (not shed_level)
    assert pin.function == "input"


async def test_a_pin_that_cannot_be_driven_stops_no_other(tmp_path, mosquitto, pins):
    pins.reserve_pins(pins, 17)
    config = write_config(tmp_path, mosquitto.url, boiler=heater(17), other=heater(18))
    await mosquitto.limit(0)
    async with run_gateway(load_config(config), Clock()) as gateway:
        await until(lambda: pins.pin(18).state)
        boiler = gateway.status()["loads"]["boiler"]
        assert (boiler["state"], boiler["reason"][:24]) == ("offline", "GPIO 17 cannot be driven")
