"""A charger's driver facing its emulator, over a socket or a serial line, on virtual time."""

import asyncio
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path

from dso_sim.house.catalogue import CHARGERS, VARIANTS
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.core.model.readings import ChargerCommand, ChargerReading
from gateway.core.model.reasons import Reason
from gateway.devices.modbus.bus import Bus
from gateway.devices.modbus.charger_spec import ModbusCharger
from gateway.devices.modbus.interpret import Installation
from gateway.devices.modbus.port import SerialPort, TcpPort, Unit
from gateway.devices.modbus.profile import Profile, find_profile
from gateway.ports.devices import DeviceContext
from testkit.serial_line import serve_serial
from testkit.virtual_time import LoopClock, on_virtual_time, within

MODELS = {name: (name, make) for name, make in CHARGERS.items()} | VARIANTS
# A poll of the slowest model, with its writes.
SLOWEST_S = 30


def virtual(test):
    return wraps(test)(lambda *arguments, **keys: on_virtual_time(test(*arguments, **keys)))


@asynccontextmanager
async def bus_to(transport, *emulators):
    framing = "tcp" if transport == "tcp" else "rtu"
    async with (
        serve_serial(*emulators) if transport == "rtu" else serve(*emulators, framing=framing) as served
    ):
        if framing == "rtu":
            served.baudrate = 9600
        port = (
            SerialPort(served.path, 9600, "none", 1)
            if transport == "rtu"
            else TcpPort("127.0.0.1", served.port, framing)
        )
        with closing(Bus(port)) as bus:
            yield bus, served


def context_on(bus):
    """For a driver that is to use that bus."""
    return DeviceContext(
        LoopClock(), connections={("modbus", bus.port.endpoint, bus.port.line_settings): bus}
    )


@dataclass
class Rig:
    emulator: object
    profile: Profile
    readings: list = field(default_factory=list)

    @property
    def box(self):
        return self.emulator.box

    def drive(self, bus, unit=None, handed_over=None, **settings):
        installation = Installation(
            may_switch_phases=bool(settings.get("phase_switch")),
            **{key: settings[key] for key in ("phases", "failsafe_a") if key in settings},
        )
        spec = ModbusCharger(self.profile, Unit(bus.port, unit or self.profile.unit), installation)
        self.driver = spec.build(context_on(bus), handed_over)
        self.command(0)
        return self.driver.run(self.readings.append)

    def command(self, current_a, insist=False, phases=None):
        self.driver.command(ChargerCommand("charging", Reason("run_now"), current_a, insist, phases=phases))

    def shows(self, **values):
        last = self.readings[-1] if self.readings else None
        return isinstance(last, ChargerReading) and all(
            getattr(last, key) == value for key, value in values.items()
        )

    async def offers(self, current_a, within_s=SLOWEST_S):
        self.command(current_a)
        await within(within_s, lambda: self.box.offered_a == current_a)


def rig_for(model, car=True):
    name, make = MODELS[model]
    box = Wallbox(LoopClock(), Car() if car else None, monotonic=asyncio.get_running_loop().time)
    return Rig(make(box), find_profile(name, Path(), Profile))
