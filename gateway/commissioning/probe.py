"""Reading each device while no daemon runs. Nothing is written, unless a trial is asked for."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace
from pathlib import Path

from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.drops import Drops
from gateway.base.errors import FailureError
from gateway.base.tasks import running
from gateway.commissioning.findings import Finding, charger_finding, finding, meter_finding, switch_finding
from gateway.commissioning.trial import Trial
from gateway.config.settings import Config
from gateway.core.limits.timeline import Timeline, overlapping
from gateway.core.model.readings import ChargerReading, GridReading, Offline, SwitchReading
from gateway.devices.endpoint import ChargerDevice, MeterDevice, MeterTopic, Plug, SerialPort
from gateway.devices.gpio.relay import RelayDriver
from gateway.devices.meter import modbus_reading, topic_reading
from gateway.devices.modbus.bus import Bus, DeviceError, RefusedError, UnreachableError
from gateway.devices.modbus.charger import ChargerDriver
from gateway.devices.modbus.interpret import reading_of
from gateway.devices.modbus.registers import plan_reads
from gateway.devices.modbus.station import Station
from gateway.devices.mqtt.dialects import dialect
from gateway.devices.mqtt.plug import PlugDriver
from gateway.gpio import open_input
from gateway.journal.schema import FILE_NAME
from gateway.journal.store import open_journal
from gateway.mqtt.broker import client_for, describe, subscribe
from gateway.protocol.messages import DroppedError
from gateway.sources.contact import Contact

_USUAL_UNITS = (1, 255, 2)
_USUAL_PORT = 502


async def probe(config: Config, names: list[str], listen_s: float) -> list[Finding]:
    """Modbus devices in turn, since many take one connection only; those on MQTT are heard meanwhile."""
    wanted = [
        name for name in (*config.chargers, "meter", *config.wiring, "contact") if not names or name in names
    ]
    plugs = {name: one.switch for name, one in config.wiring.items() if isinstance(one.switch, Plug)}
    heard = {
        name: asyncio.create_task(_plug(name, plug, listen_s))
        for name, plug in plugs.items()
        if name in wanted
    }
    found = []
    for name in dict.fromkeys(wanted):
        if name in config.chargers:
            found.append(await _charger(config, name))
        elif name in config.wiring:
            found.append(await heard[name] if name in heard else _relay(config, name))
        if name == "meter" and config.meter:
            found.append(await _meter(config, config.meter, listen_s))
        if name == "contact" and config.contact:
            found.append(_contact(config.contact))
    return found


@asynccontextmanager
async def trying(config: Config, trial: Trial, clock: Clock) -> AsyncIterator[list[Finding]]:
    """Yields a list that holds what a charger last showed. Afterwards all is left as the daemon leaves it."""
    name, shown = trial.name, list[Finding]()
    if name in config.wiring:
        async with _switched_off(config, name, clock):
            yield shown
        return
    _refuse_above_a_limit(config, trial, clock.now())
    charger, device = config.home.charger(name), config.chargers[name]
    with closing(Bus(device.port)) as bus:

        def show(reading: ChargerReading | Offline) -> None:
            shown[:] = [charger_finding(name, device, driver.values, driver.station.words, reading)]

        driver = ChargerDriver(charger, device, bus, clock, show)
        driver.command(trial.current_a, insist=False)
        try:
            async with running(driver.run()):
                yield shown
        finally:
            await driver.leave_safe()


@asynccontextmanager
async def _switched_off(config: Config, name: str, clock: Clock) -> AsyncIterator[None]:
    switch = config.wiring[name].switch
    if isinstance(switch, Plug):
        plug = PlugDriver(name, switch, float("inf"), False, clock, Drops(), lambda: None)
        plug.command(off=True)
        try:
            async with running(plug.run()):
                yield
        finally:
            await plug.release()
        return
    relay = RelayDriver(name, switch, clock.now())
    try:
        relay.command(shed=True)
        if relay.outage.cause:
            raise FailureError(relay.outage.cause)
        yield
    finally:
        relay.release()


def _refuse_above_a_limit(config: Config, trial: Trial, now: float) -> None:
    timeline: Timeline = ()
    # A journal that root began would shut the service out.
    if (config.state_dir / FILE_NAME).exists():
        journal, resumed = open_journal(config.state_dir, 0.0, now)
        journal.close()
        timeline = resumed.ledger.timeline
    charger, contract = config.home.charger(trial.name), config.home.contract
    limits_w = [limit.limit_w for limit in timeline[overlapping(timeline, now, trial.until)]]
    if config.contact and _contact(config.contact)["values"].get("limiting", True):
        limits_w.append(config.contact.limit_w)
    power_w = trial.current_a * charger.phases * charger.voltage_v + (
        contract.base_load_w if contract else 0.0
    )
    if trial.current_a and power_w > min(limits_w, default=float("inf")):
        raise FailureError(f"that would exceed the operator's limit of {min(limits_w) / 1000:g} kW")


async def _charger(config: Config, name: str) -> Finding:
    charger, device = config.home.charger(name), config.chargers[name]
    with closing(Bus(device.port)) as bus:
        station = Station(device.profile, bus, device.unit)
        try:
            values = await station.read()
        except DeviceError as error:
            found = charger_finding(name, device, {}, {}, Offline(str(error)))
            return found | {"hints": [*await _hints(device, bus, error), *found["hints"]]}
    return charger_finding(
        name, device, values, station.words, reading_of(charger, device.profile, values, 0.0, 0.0, ())
    )


async def _meter(config: Config, source: MeterDevice | MeterTopic, listen_s: float) -> Finding:
    voltage_v = config.home.mains.voltage_v if config.home.mains else 230.0
    if isinstance(source, MeterTopic):
        return meter_finding(source, {}, {}, await _from_topic(source, voltage_v, listen_s))
    with closing(Bus(source.port)) as bus:
        station, values = Station(source.profile, bus, source.unit), {}
        try:
            values = await station.read()
            return meter_finding(
                source, values, station.words, modbus_reading(source, values, voltage_v, 0.0)
            )
        except DeviceError as error:
            found = meter_finding(source, values, station.words, Offline(str(error)))
            return (
                found
                if values
                else found | {"hints": [*await _hints(source, bus, error), source.profile.notes]}
            )


async def _hints(device: ChargerDevice | MeterDevice, bus: Bus, error: DeviceError) -> list[str]:
    port = device.port
    if isinstance(error, UnreachableError) and isinstance(port, SerialPort):
        others = ", ".join(sorted(str(path) for path in Path("/dev/serial/by-id").glob("*"))) or "none"
        return [f"is the adapter plugged in, and are you in the group dialout? Adapters found: {others}"]
    if isinstance(error, UnreachableError):
        usual = "" if getattr(port, "port", None) == _USUAL_PORT else f"; the usual port is {_USUAL_PORT}"
        return [f"check the address and the port, and that Modbus TCP is switched on in the device{usual}"]
    if (unit := await _unit_that_answers(device, bus)) is not None:
        return [f"unit {unit} answers: set 'unit: {unit}'"]
    if isinstance(error, RefusedError):
        return ["it answers, but lacks this model's registers: is it the right profile?"]
    if isinstance(port, SerialPort):
        return [f"check the unit, that A and B are not swapped, and the settings: {port.line_settings}"]
    other = "tcp" if port.framing == "rtu" else "rtu"
    return [
        "the port is open but silent: is something else connected, or does a converter need 'framing: "
        f"{other}'?"
    ]


async def _unit_that_answers(device: ChargerDevice | MeterDevice, bus: Bus) -> int | None:
    profile = device.profile
    needed = [name for name in profile.polled() if not profile.registers[name].optional]
    first = plan_reads(profile.registers, needed, profile.blocks)[0]
    for unit in dict.fromkeys((profile.unit, *_USUAL_UNITS)):
        if unit != device.unit:
            with suppress(DeviceError):
                await asyncio.sleep(max(profile.request_gap, profile.read_gap))
                await bus.read(unit, first)
                return unit
    return None


async def _from_topic(source: MeterTopic, voltage_v: float, listen_s: float) -> GridReading | Offline:
    why = f"nothing fresh came within {listen_s:g} s"
    try:
        async with client_for(source.broker) as client, asyncio.timeout(listen_s):
            await subscribe(client, source.topic)
            async for message in client.messages:
                if message.topic.value == source.topic and not message.retain:
                    return topic_reading(source, message.payload, voltage_v, 0.0)
    except TimeoutError:
        pass
    except (mqtt.MqttError, OSError, DroppedError) as error:
        why = describe(error)
    return Offline(why)


async def _plug(name: str, plug: Plug, listen_s: float) -> Finding:
    readers, reading = dialect(plug.type, plug.topic).readers, SwitchReading(0.0)
    try:
        async with client_for(plug.broker) as client, asyncio.timeout(listen_s):
            for topic in readers:
                await subscribe(client, topic)
            async for message in client.messages:
                report = (
                    readers[message.topic.value](message.payload) if message.topic.value in readers else None
                )
                if report and report.online is False:
                    return switch_finding(name, plug, Offline("the plug is offline"))
                if report and report.power_w is not None:
                    reading = replace(reading, power_w=report.power_w)
                    break
    except TimeoutError:
        pass
    except (mqtt.MqttError, OSError, DroppedError) as error:
        return switch_finding(name, plug, Offline(describe(error)))
    return switch_finding(name, plug, reading)


def _relay(config: Config, name: str) -> Finding:
    switch = config.wiring[name].switch
    assert not isinstance(switch, Plug)
    relay = RelayDriver(name, switch, 0.0)
    relay.command(shed=False)
    found = switch_finding(name, switch, relay.reading)
    relay.release()
    return found


def _contact(contact: Contact) -> Finding:
    device = f"input on GPIO {contact.pin}"
    try:
        with open_input(contact.pin) as pin:
            closed = bool(pin.is_active)
    # Each pin library has errors of its own.
    except Exception as error:
        return finding("contact", device, {}, f"it cannot be read ({error}), so its limit would hold")
    return finding(
        "contact", device, {"closed": closed, "limiting": closed == contact.limits_when_closed}, None
    )
