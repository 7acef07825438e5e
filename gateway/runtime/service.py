"""The daemon as a service: on a reload it reads its config again."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from gateway.base import systemd
from gateway.base.clock import Clock
from gateway.base.errors import BadInputError
from gateway.base.logs import log
from gateway.config.load import load_config
from gateway.config.settings import Config
from gateway.runtime.daemon import Gateway, run_gateway


class Service:
    def __init__(self, path: Path, config: Config, gateway: Gateway) -> None:
        self._path = path
        self._config = config
        self.gateway = gateway

    async def reload(self) -> None:
        """Takes up the file as it is now. If it has errors, the old config stays in force."""
        try:
            config = await asyncio.to_thread(load_config, self._path)
            if config.state_dir != self._config.state_dir:
                raise BadInputError(f"{self._path}: a new state_dir needs a restart")
        except BadInputError as error:
            log.error("reload refused, the old config stays", problems=str(error))
            systemd.notify("STATUS=The last reload was refused: see `energy-gateway check`")
            return
        if config != self._config:
            await self.gateway.reconfigure(config)
        self._config = config
        log.info("reloaded")
        systemd.notify("STATUS=")


@asynccontextmanager
async def run_service(path: Path, config: Config, clock: Clock) -> AsyncIterator[Service]:
    async with run_gateway(config, clock) as gateway:
        yield Service(path, config, gateway)
