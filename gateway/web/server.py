"""Listening for browsers."""

from gateway.commands import Household
from gateway.config.settings import Config


async def serve_web(config: Config, household: Household) -> None:
    raise NotImplementedError
