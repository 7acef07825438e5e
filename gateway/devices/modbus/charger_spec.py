"""A Modbus charger's settings."""

from dataclasses import dataclass, replace

from gateway.core.model.readings import Offline
from gateway.devices.modbus.bus import DeviceError, shared_bus
from gateway.devices.modbus.charger import ChargerDriver
from gateway.devices.modbus.diagnosis import diagnose_charger, hints_for_silence
from gateway.devices.modbus.interpret import Installation, reading_of
from gateway.devices.modbus.port import Unit
from gateway.devices.modbus.profile import CURRENTS, Profile
from gateway.devices.modbus.station import Station
from gateway.ports.devices import Capabilities, DeviceContext, DeviceSpec, Finding, Resource


@dataclass(frozen=True)
class ModbusCharger(DeviceSpec):
    profile: Profile
    unit: Unit
    installation: Installation

    @property
    def address(self) -> str:
        return self.unit.address

    @property
    def capabilities(self) -> Capabilities:
        profile = self.profile
        return Capabilities(
            profile.name,
            measures_power=True,
            measured_phases=len(profile.registers.keys() & CURRENTS),
            max_current_a=profile.max_current,
            current_step_a=profile.current_step,
            phase_switch_s=(profile.phases.pause, profile.phases.spacing) if profile.phases else None,
            watchdog_s=profile.watchdog,
        )

    @property
    def resources(self) -> tuple[Resource, ...]:
        return self.unit.resources

    def build(self, context: DeviceContext, handed_over: object = None) -> ChargerDriver:
        return ChargerDriver(self.installation, self.profile, self.unit, context, handed_over)

    async def probe(self, context: DeviceContext, listen_s: float) -> Finding:
        profile, unit = self.profile, self.unit
        station = Station(profile, shared_bus(context, unit.port), unit.number)
        try:
            values = await station.read()
        except DeviceError as error:
            found = diagnose_charger(profile, unit, {}, {}, Offline(str(error)))
            return replace(
                found, hints=[*await hints_for_silence(profile, unit, context, error), *found.hints]
            )
        reading = reading_of(self.installation, profile, values, 0.0, 0.0, ())
        return diagnose_charger(profile, unit, values, station.words, reading)
