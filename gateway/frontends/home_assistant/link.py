"""The entry point. With Home Assistant off and nothing to clear up, only this module is loaded."""

import os

from gateway.config.settings import Config
from gateway.ports.household import Household

MEMORY_FILE = "home-assistant.json"


async def serve_home_assistant(config: Config, household: Household) -> None:
    """Announces the home to Home Assistant, or removes it if that has been switched off."""
    path = config.state_dir / MEMORY_FILE
    if config.local_broker is None or not (config.home_assistant or os.access(path, os.F_OK)):
        return
    from gateway.frontends.home_assistant.announcer import Announcer
    from gateway.frontends.home_assistant.retained import withdraw

    if config.home_assistant:
        await Announcer(config, household, path).run(config.local_broker)
    else:
        await withdraw(config.local_broker, config.home_id, path)
