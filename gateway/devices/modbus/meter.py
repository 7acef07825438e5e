"""A grid meter over Modbus."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gateway.core.model.readings import GridReading, Offline
from gateway.devices.grid_readings import (
    CREDIBLE_V,
    MOST_CREDIBLE_A,
    MOST_CREDIBLE_W,
    diagnose_meter,
    grid_reading,
)
from gateway.devices.modbus.bus import DeviceError, shared_bus
from gateway.devices.modbus.diagnosis import find_nonsense, hints_for_silence
from gateway.devices.modbus.port import Unit
from gateway.devices.modbus.profile import CURRENTS, POWERS, VOLTAGES, MeterProfile
from gateway.devices.modbus.station import Station, Values, number
from gateway.ports.devices import (
    Capabilities,
    Device,
    DeviceContext,
    DeviceSpec,
    Finding,
    Publish,
    Reading,
    Resource,
)

_RETRY_S = 2.0


@dataclass(frozen=True)
class ModbusMeter(DeviceSpec):
    profile: MeterProfile
    unit: Unit
    voltage_v: float = 230.0
    # Its clamps, or its terminals, are the wrong way round.
    inverted: bool = False

    @property
    def address(self) -> str:
        return self.unit.address

    @property
    def capabilities(self) -> Capabilities:
        phases = max(len(self.profile.registers.keys() & names) for names in (CURRENTS, POWERS))
        return Capabilities(self.profile.name, measures_power=True, measured_phases=phases)

    @property
    def resources(self) -> tuple[Resource, ...]:
        return self.unit.resources

    def build(self, context: DeviceContext, handed_over: object = None) -> "MeterDriver":
        return MeterDriver(self, context)

    async def probe(self, context: DeviceContext, listen_s: float) -> Finding:
        driver = self.build(context)
        try:
            return driver.diagnose(await driver.read())
        except DeviceError as error:
            found = driver.diagnose(Offline(str(error)))
            if found.values:
                return found
            hints = await hints_for_silence(self.profile, self.unit, context, error)
            return replace(found, hints=[*hints, self.profile.notes])


class MeterDriver(Device):
    def __init__(self, meter: ModbusMeter, context: DeviceContext) -> None:
        self._meter = meter
        self._context = context
        self._station = Station(meter.profile, shared_bus(context, meter.unit.port), meter.unit.number)
        self._values: Values = {}

    async def run(self, publish: Publish) -> None:
        clock, outage = self._context.clock, self._context.outage("meter")
        while True:
            try:
                publish(await self.read())
                outage.end()
                await clock.sleep(max(self._meter.profile.poll, 0.01 * clock.speed))
            except DeviceError as error:
                self._station.forget()
                outage.begin(str(error))
                publish(Offline(str(error)))
                await asyncio.sleep(_RETRY_S)

    async def read(self) -> GridReading:
        """Raises DeviceError."""
        self._values = {}
        self._values = await self._station.read()
        return _reading_of(self._meter, self._values, self._context.clock.now())

    def diagnose(self, reading: Reading) -> Finding:
        meter = self._meter
        found = diagnose_meter(f"{meter.profile.name} at {meter.unit}", reading, self._values)
        problem, hints = find_nonsense(meter.profile, self._values, self._station.words)
        return replace(found, problem=problem or found.problem, hints=[*hints, *found.hints])


def _reading_of(meter: ModbusMeter, values: Values, at: float) -> GridReading:
    """Raises DeviceError unless all that the model measures is there, and credible."""

    def each(names: Sequence[str], low: float, high: float) -> list[float]:
        found = {name: number(values, name) for name in names if name in values}
        for name, value in found.items():
            if value is None or not low <= value <= high:
                shown = "no reading" if value is None else f"{value:g}"
                raise DeviceError(f"the meter shows {shown} for {name}: check the profile and the wiring")
        return [value for value in found.values() if value is not None]

    each(VOLTAGES[:1], *CREDIBLE_V)
    power_w, *powers_w = each(("power", *POWERS), -MOST_CREDIBLE_W, MOST_CREDIBLE_W)
    currents_a = each(CURRENTS, -MOST_CREDIBLE_A, MOST_CREDIBLE_A)
    return grid_reading(at, power_w, powers_w, currents_a, meter.voltage_v, meter.inverted)
