"""The daemon as a service: it takes up a changed config without letting go of the house."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from gateway.base import systemd
from gateway.base.clock import Clock
from gateway.base.errors import BadInputError
from gateway.base.logs import log
from gateway.config.load import load_config
from gateway.config.settings import Config
from gateway.runtime.daemon import run_gateway


class Service:
    def __init__(self, path: Path, config: Config, clock: Clock, stack: AsyncExitStack) -> None:
        self._path, self._config, self._clock, self._stack = path, config, clock, stack

    async def start(self) -> None:
        self._gateway = await self._stack.enter_async_context(run_gateway(self._config, self._clock))

    async def reload(self) -> None:
        try:
            config = await asyncio.to_thread(load_config, self._path)
            if config.state_dir != self._config.state_dir:
                raise BadInputError(f"{self._path}: a new state_dir needs a restart")
        except BadInputError as error:
            log.error("reload refused, the old config stays", problems=str(error))
            systemd.notify("STATUS=The last reload was refused: see `energy-gateway check`")
            return
        if config != self._config:
            self._gateway.hand_over(config)
            await self._stack.aclose()
            self._gateway = await self._stack.enter_async_context(
                run_gateway(config, self._clock, self._gateway)
            )
        self._config = config
        log.info("reloaded")
        systemd.notify("STATUS=")


@asynccontextmanager
async def run_service(path: Path, config: Config, clock: Clock) -> AsyncIterator[Service]:
    async with AsyncExitStack() as stack:
        service = Service(path, config, clock, stack)
        await service.start()
        yield service
