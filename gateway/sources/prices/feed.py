"""The prices that the daemon knows, kept up to date."""

import asyncio
from collections.abc import Callable
from datetime import tzinfo
from pathlib import Path
from typing import Protocol

from gateway.base.clock import Clock
from gateway.base.logs import Outage, log
from gateway.base.tasks import running
from gateway.core.model.localtime import iso, spoken
from gateway.core.model.prices import NO_PRICES
from gateway.mqtt.broker import Broker
from gateway.ports.status import PricesStatus
from gateway.protocol.messages import DroppedError
from gateway.sources.prices.saved import SavedPrices
from gateway.sources.prices.settings import DAY_S, Tariff
from gateway.sources.prices.stretches import MAX_STRETCHES, Horizon, Stretch, as_prices, overlay, within
from gateway.sources.prices.tariff import lay_out_windows, with_terms
from gateway.sources.prices.topic import PriceTopic
from gateway.sources.prices.watch import PriceWatch

_DAYS_BACK, _DAYS_AHEAD = 1, 8
_REVIEW_S = 10.0
_RESTART_S = 60.0


class _Source(Protocol):
    @property
    def tried(self) -> bool: ...

    @property
    def problem(self) -> str | None: ...

    async def run(self) -> None: ...


class PriceFeed:
    """`prices` is a new object only after a real change, which `on_news` is told of."""

    def __init__(
        self,
        given: Tariff | None,
        zone: tzinfo,
        local_broker: Broker | None,
        state_dir: Path,
        clock: Clock,
        on_news: Callable[[], None],
    ) -> None:
        self._tariff, self._zone, self._clock, self._on_news = given, zone, clock, on_news
        self.prices = NO_PRICES
        tariff, file = given or Tariff(), given and given.file
        self._source: _Source | None = None
        if tariff.topic and local_broker:
            self._source = PriceTopic(local_broker, tariff.topic, tariff.unit, self._on_message)
        elif file:
            self._source = PriceWatch(
                file, tariff.unit, str(self._zone), self._horizon, lambda: self._shown, self._on_prices
            )
        self._saved = SavedPrices(state_dir, repr((tariff.topic, tariff.file, tariff.unit)))
        # Both lack the surcharge. What is known is cut only when more comes, so a wrong clock loses nothing.
        self._known = self._saved.load() if self._source else []
        self._shown: list[Stretch] = []
        self._outage, self._has_failed = Outage("prices"), False
        self._shown_for = self._horizon()
        if given:
            self.prices = with_terms(NO_PRICES, tariff)
            self._show()

    @property
    def tried(self) -> bool:
        return self._source is None or self._source.tried or self._has_failed

    async def run(self) -> None:
        """No fault here may end the control of the house."""
        while self._tariff:
            try:
                async with running(*([self._source.run(), self._saved.run()] if self._source else [])):
                    await self._review()
            except Exception:
                log.exception("the price feed failed, and starts again")
                self._has_failed = True
                await asyncio.sleep(_RESTART_S)

    def status(self) -> PricesStatus | None:
        if self._tariff is None:
            return None
        now = self._clock.now()
        problems = [self._lack(now), self._source.problem if self._source else None]
        if problems[1] and not problems[0]:
            problems.append("the last good prices are kept")
        return {
            "price": self.prices.at(now),
            "currency": self._tariff.currency,
            "known_until": iso(self.prices.ends[-1], self._zone) if self.prices.ends else None,
            "problem": "; ".join(filter(None, problems)) or None,
        }

    def _lack(self, now: float) -> str | None:
        if self.prices.at(now) is not None:
            return None
        if later := next((start for start, _, _ in self._known if start > now), None):
            return f"prices are missing until {spoken(later, now, self._zone)}"
        if self._known:
            return f"prices are stale: the last ended at {spoken(self._known[-1][1], now, self._zone)}"
        return "prices are missing: none have come yet"

    async def _review(self) -> None:
        while True:
            if self._horizon() != self._shown_for:
                self._show()
            if self.tried and (lack := self._lack(self._clock.now())):
                self._outage.begin(lack)
            else:
                self._outage.end()
            await asyncio.sleep(min(_REVIEW_S, 3600 / self._clock.speed))

    def _horizon(self) -> Horizon:
        """It moves once a day."""
        today = self._clock.now() // DAY_S
        return (today - _DAYS_BACK) * DAY_S, (today + _DAYS_AHEAD) * DAY_S

    def _on_message(self, stretches: list[Stretch]) -> None:
        if stretches and stretches[-1][1] <= self._horizon()[0]:
            raise DroppedError("expired")
        if len(overlay(self._shown, stretches)) > MAX_STRETCHES:
            raise DroppedError(f"more than {MAX_STRETCHES} prices would be held")
        self._on_prices(stretches)

    def _on_prices(self, stretches: list[Stretch]) -> None:
        if overlay(self._known, stretches) != self._known:
            self._known = overlay(within(self._known, *self._horizon()), stretches)[-MAX_STRETCHES:]
            self._saved.save(self._known)
            self._show()

    def _show(self) -> None:
        self._shown_for = horizon = self._horizon()
        if self._tariff and self._tariff.windows:
            self._known = lay_out_windows(self._tariff.windows, self._zone, *horizon)
        # That old prices drop out is no change.
        if (shown := within(self._known, *horizon)) != within(self._shown, *horizon):
            self._shown, self.prices = shown, with_terms(as_prices(shown), self._tariff)
            self._on_news()
