"""The way in. With Home Assistant off and nothing to clear up, no more than this is loaded."""

import os

from gateway.config.settings import Config
from gateway.ports.household import Household

MEMORY_FILE = "home-assistant.json"


async def serve_home_assistant(config: Config, household: Household) -> None:
    """Runs whenever there is a local broker, so that it can clear up after being switched off."""
    path = config.state_dir / MEMORY_FILE
    if config.local_broker is None or not (config.home_assistant or os.access(path, os.F_OK)):
        return
    from gateway.frontends.home_assistant.announcer import Announcer
    from gateway.frontends.home_assistant.retained import withdraw

    if config.home_assistant:
        await Announcer(config, household, path).run(config.local_broker)
    else:
        await withdraw(config.local_broker, config.home_id, path)
