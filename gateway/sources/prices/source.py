"""Prices as a source of signals."""

from dataclasses import dataclass
from datetime import tzinfo

from gateway.mqtt.broker import Broker
from gateway.ports.sources import Source, SourceContext, SourceSpec
from gateway.sources.prices.settings import Tariff


@dataclass(frozen=True)
class PriceSource(SourceSpec):
    tariff: Tariff
    zone: tzinfo
    # Only a tariff with a topic needs a broker.
    broker: Broker | None = None

    @property
    def name(self) -> str:
        return "prices"

    @property
    def can_limit(self) -> bool:
        return False

    def build(self, context: SourceContext) -> Source:
        from gateway.sources.prices.feed import PriceFeed  # a house with no prices is spared its memory

        return PriceFeed(self.tariff, self.zone, self.broker, context)
