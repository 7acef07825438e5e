"""One emulated charger on its own, in real time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from dso_sim.house.chargers import AlfenEve, Emulator, Heidelberg, serve_tcp, sim_device
from dso_sim.house.wallbox import Car, Wallbox
from gateway.clock import Clock
from gateway.logs import log
from gateway.tasks import running


@asynccontextmanager
async def emulated_charger(model: str, port: int, phases: int) -> AsyncIterator[None]:
    box = Wallbox(Clock(), Car(phases=phases))
    emulator: Emulator = AlfenEve(box) if model == "alfen-eve" else Heidelberg(box)
    async with serve_tcp(sim_device(emulator), port=port), running(_tell_offers(emulator)):
        log.info("listening", model=model, address=f"127.0.0.1:{port}")
        yield


async def _tell_offers(emulator: Emulator) -> None:
    while True:
        await asyncio.sleep(0.1)
        emulator.check_watchdog()
        for _, current_a in emulator.box.offers:
            log.info("offering", current_a=current_a)
        emulator.box.offers.clear()
