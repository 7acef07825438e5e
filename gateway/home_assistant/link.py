"""The connection to the house's broker."""

from gateway.commands import Household
from gateway.config.settings import Config


async def serve_home_assistant(config: Config, household: Household) -> None:
    """Runs whenever there is a local broker, so that it can clear up after being switched off."""
