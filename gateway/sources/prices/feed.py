"""The prices that the daemon knows, kept up to date."""

import asyncio
from collections.abc import Callable
from datetime import tzinfo
from typing import Protocol

from gateway.base.logs import Outage
from gateway.base.tasks import running
from gateway.core.model.localtime import spoken
from gateway.core.model.prices import NO_PRICES, Prices
from gateway.mqtt.broker import Broker
from gateway.ports.sources import Health, SignalSink, Source, SourceContext
from gateway.protocol.messages import DroppedError
from gateway.sources.prices.saved import SavedPrices
from gateway.sources.prices.settings import DAY_S, Tariff
from gateway.sources.prices.stretches import MAX_STRETCHES, Horizon, Stretch, as_prices, overlay, within
from gateway.sources.prices.tariff import lay_out_windows, with_terms
from gateway.sources.prices.topic import PriceTopic
from gateway.sources.prices.watch import PriceWatch

_DAYS_BACK = 1
_DAYS_AHEAD = 8
_REVIEW_S = 10.0


class _Supplier(Protocol):
    """Where prices come from: a file or a topic."""

    @property
    def tried(self) -> bool: ...

    @property
    def problem(self) -> str | None: ...

    async def run(self) -> None: ...


class PriceFeed(Source):
    """Keeps the prices up to date, and passes them to the sink only after a real change."""

    def __init__(self, tariff: Tariff, zone: tzinfo, broker: Broker | None, context: SourceContext) -> None:
        self._tariff = tariff
        self._zone = zone
        self._clock = context.clock
        self._deliver: Callable[[Prices], None] = lambda prices: None
        self._supplier: _Supplier | None = None
        if tariff.topic and broker:
            self._supplier = PriceTopic(broker, tariff.topic, tariff.unit, self._on_message)
        elif tariff.file:
            self._supplier = PriceWatch(
                tariff.file, tariff.unit, str(self._zone), self._horizon, lambda: self._shown, self._on_prices
            )
        self._saved = SavedPrices(context.state_dir, repr((tariff.topic, tariff.file, tariff.unit)))
        # `_known` holds all that has come, and `_shown` the part within the horizon. Both lack the surcharge.
        # What is known is cut only when more comes, so a wrong clock loses nothing.
        self._known = self._saved.load() if self._supplier else []
        self._shown: list[Stretch] = []
        self._outage = Outage("prices")
        self.prices = with_terms(NO_PRICES, tariff)
        self._publish()

    async def run(self, sink: SignalSink) -> None:
        self._deliver = sink.prices
        self._deliver(self.prices)
        async with running(*([self._supplier.run(), self._saved.run()] if self._supplier else [])):
            await self._review()

    def health(self) -> Health:
        gap = self._describe_gap(self._clock.now())
        supplier_problem = self._supplier.problem if self._supplier else None
        kept = "the last good prices are kept" if supplier_problem and not gap else None
        problem = "; ".join(filter(None, [gap, supplier_problem, kept])) or None
        return Health(self._has_tried, supplier_problem is None, problem)

    @property
    def _has_tried(self) -> bool:
        return self._supplier is None or self._supplier.tried

    def _describe_gap(self, now: float) -> str | None:
        """Returns why there is no price for now, or None if there is one."""
        if self.prices.at(now) is not None:
            return None
        if later := next((start for start, _, _ in self._known if start > now), None):
            return f"prices are missing until {spoken(later, now, self._zone)}"
        if self._known:
            return f"prices are stale: the last ended at {spoken(self._known[-1][1], now, self._zone)}"
        return "prices are missing: none have come yet"

    async def _review(self) -> None:
        """Keeps moving the horizon on, and logs when prices go missing and when they are back."""
        while True:
            if self._horizon() != self._shown_for:
                self._publish()
            if self._has_tried and (gap := self._describe_gap(self._clock.now())):
                self._outage.begin(gap)
            else:
                self._outage.end()
            await asyncio.sleep(min(_REVIEW_S, 3600 / self._clock.speed))

    def _horizon(self) -> Horizon:
        """Returns the span of time for which prices are held. It moves once a day."""
        today = self._clock.now() // DAY_S
        return (today - _DAYS_BACK) * DAY_S, (today + _DAYS_AHEAD) * DAY_S

    def _on_message(self, stretches: list[Stretch]) -> None:
        """Takes the prices of a message. Raises DroppedError if they are too old or too many."""
        if stretches and stretches[-1][1] <= self._horizon()[0]:
            raise DroppedError("expired")
        if len(overlay(self._shown, stretches)) > MAX_STRETCHES:
            raise DroppedError(f"more than {MAX_STRETCHES} prices would be held")
        self._on_prices(stretches)

    def _on_prices(self, stretches: list[Stretch]) -> None:
        if overlay(self._known, stretches) != self._known:
            self._known = overlay(within(self._known, *self._horizon()), stretches)[-MAX_STRETCHES:]
            self._saved.save(self._known)
            self._publish()

    def _publish(self) -> None:
        """Passes the prices within the horizon on to the sink, if they have changed."""
        horizon = self._horizon()
        self._shown_for = horizon
        if self._tariff.windows:
            self._known = lay_out_windows(self._tariff.windows, self._zone, *horizon)
        # That old prices drop out is no change.
        if (shown := within(self._known, *horizon)) != within(self._shown, *horizon):
            self._shown = shown
            self.prices = with_terms(as_prices(shown), self._tariff)
            self._deliver(self.prices)
