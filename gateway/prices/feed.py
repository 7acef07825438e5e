"""The prices that the daemon knows, kept up to date."""

from collections.abc import Callable

from gateway.clock import Clock
from gateway.commands import Json
from gateway.config.settings import Config
from gateway.core.prices import NO_PRICES


class PriceFeed:
    def __init__(self, config: Config, clock: Clock, on_news: Callable[[], None]) -> None:
        self.prices, self.tried = NO_PRICES, True

    async def run(self) -> None:
        pass

    def status(self) -> Json | None:
        return None
