"""One emulated charger on its own, in real time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from dso_sim.house.catalogue import CHARGERS
from dso_sim.house.framing import Framing
from dso_sim.house.models.base import ChargerEmulator
from dso_sim.house.server import Served, serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.base.logs import log
from gateway.base.tasks import running


@asynccontextmanager
async def emulated_charger(model: str, port: int, phases: int, framing: Framing) -> AsyncIterator[None]:
    emulator = CHARGERS[model](Wallbox(Clock(), Car(phases=phases)))
    async with (
        serve(emulator, framing=framing, port=port) as served,
        running(_log_activity(emulator, served)),
    ):
        address = f"127.0.0.1:{served.port}"
        log.info("listening", model=model, address=address, unit=emulator.units[0], framing=framing)
        yield


async def _log_activity(emulator: ChargerEmulator, served: Served) -> None:
    """Keeps the watchdog running, and logs each change of the offer and each misuse."""
    while True:
        await asyncio.sleep(0.1)
        emulator.check_watchdog()
        for _, current_a in emulator.box.offers:
            log.info("offering", current_a=current_a)
        for what in emulator.misuse:
            log.warning("misuse", what=what)
        for seen in (emulator.box.offers, emulator.misuse, served.requests):
            seen.clear()
