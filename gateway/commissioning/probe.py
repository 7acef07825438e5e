"""Reading each device while no daemon runs. Nothing is written, unless a trial is asked for."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from gateway.base.clock import Clock
from gateway.base.errors import FailureError
from gateway.base.tasks import running
from gateway.commissioning.trial import Trial
from gateway.config.settings import Config
from gateway.core.limits.timeline import Timeline, overlapping
from gateway.core.model.readings import ChargerCommand, Offline, SwitchCommand
from gateway.core.model.reasons import Reason
from gateway.journal.schema import FILE_NAME
from gateway.journal.store import open_journal
from gateway.ports.devices import ButtonPress, DeviceContext, DeviceKey, DeviceSpec, Finding, Reading

# Each finding comes with the name of its load, `meter`, or its section.
Findings = list[tuple[str, Finding]]


def as_json(findings: Findings) -> list[dict[str, Any]]:
    return [{"name": name, "ok": not finding.problem, **asdict(finding)} for name, finding in findings]


async def probe(config: Config, names: list[str], listen_s: float) -> Findings:
    """Reads those devices, or all of them, at the same time. Those on one bus are asked in turn."""
    bus_locks: dict[object, asyncio.Lock] = {}

    async def read(device: DeviceSpec) -> Finding | None:
        bus = next((used for used in device.resources if used.kind == "bus"), device.address)
        async with bus_locks.setdefault(bus, asyncio.Lock()):
            with _temporary_context() as context:
                return await device.probe(context, listen_s)

    devices = [(key.name, device) for key, device in config.devices.items() if not names or key.name in names]
    findings = await asyncio.gather(*(read(device) for _, device in devices))
    found = [(name, finding) for (name, _), finding in zip(devices, findings, strict=True)]
    found += [(name, source.probe()) for name, source in config.sources.items() if not names or name in names]
    return [(name, finding) for name, finding in found if finding]


async def run_trial(config: Config, trial: Trial, lasts_s: float) -> Findings:
    """Offers the trial's current, or switches its load off, and then leaves it as the daemon would.

    Returns what a charger last showed, and nothing for a relay or a plug.
    """
    is_charger = DeviceKey("charger", trial.name) in config.devices
    if is_charger:
        _refuse_above_a_limit(config, trial, Clock().now())
    findings: Findings = []

    def note(reading: Reading | ButtonPress) -> None:
        if is_charger and not isinstance(reading, ButtonPress) and (finding := driver.diagnose(reading)):
            findings[:] = [(trial.name, finding)]
        elif isinstance(reading, Offline) and not spec.capabilities.measures_power:
            # A relay has no readings that could show the fault afterwards.
            raise FailureError(reading.cause)

    spec = config.devices[DeviceKey("charger" if is_charger else "switch", trial.name)]
    with _temporary_context() as context:
        driver = spec.build(context)
        why = Reason("run_now")
        driver.command(
            ChargerCommand("charging", why, trial.current_a)
            if is_charger
            else SwitchCommand("shed", why, off=True)
        )
        try:
            async with running(driver.run(note)):
                await asyncio.sleep(lasts_s)
        finally:
            await driver.leave_safe()
    return findings


@contextmanager
def _temporary_context() -> Iterator[DeviceContext]:
    """Gives a context for drivers, and closes the connections that they have opened in it."""
    context = DeviceContext(Clock())
    try:
        yield context
    finally:
        for connection in context.connections.values():
            connection.close()


def _refuse_above_a_limit(config: Config, trial: Trial, now: float) -> None:
    """Raises FailureError if the trial would exceed a limit in the journal or that of the contact."""
    timeline: Timeline = ()
    # A journal that root began would shut the service out.
    if (config.state_dir / FILE_NAME).exists():
        journal, resumed = open_journal(config.state_dir, 0.0, now)
        journal.close()
        timeline = resumed.ledger.timeline
    charger = config.home.charger(trial.name)
    contract = config.home.contract
    limits_w = [limit.limit_w for limit in timeline[overlapping(timeline, now, trial.until)]]
    if config.contact and config.contact.probe().values.get("limiting", True):
        limits_w.append(config.contact.limit_w)
    base_load_w = contract.base_load_w if contract else 0.0
    power_w = trial.current_a * charger.phases * charger.voltage_v + base_load_w
    if trial.current_a and power_w > min(limits_w, default=float("inf")):
        raise FailureError(f"that would exceed the operator's limit of {min(limits_w) / 1000:g} kW")
