"""PDR, live: plans the supply once an hour, and signals each class in every period."""

from dataclasses import dataclass, replace
from statistics import fmean

from dso_sim.live.program import publish_all, steps
from dso_sim.live.settings import PdrClass, PdrSettings
from dso_sim.live.store import Store
from dso_sim.programs import pdr
from dso_sim.programs.pdr import LoadClass, Prices
from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.logs import log
from gateway.protocol import topics
from gateway.protocol.messages import instant
from gateway.protocol.programs import PdrMessage

_LEAD = 0.1
_PERIODS_A_PLAN = 12


@dataclass(frozen=True)
class Plan:
    until: float
    supply_kw: float


@dataclass(frozen=True)
class Signals:
    """The last ones sent to a class, up to `end`."""

    end: float
    z: list[float]


class LivePdr:
    def __init__(self, settings: PdrSettings, clock: Clock, store: Store) -> None:
        self._settings, self._clock, self._store = settings, clock, store
        self._plans, self._signals = store.records("plan", Plan), store.records("signals", Signals)
        self.topics: list[str] = []

    def receive(self, topic: str, payload: bytes) -> None:
        """Homes tell the operator nothing: that is the point of the method."""

    async def run(self, client: mqtt.Client) -> None:
        async for number in steps(self._clock, self._settings.period_s, _LEAD):
            messages = self._decide(number)
            self._store.save()
            await publish_all(client, messages, retain=True)

    def _decide(self, number: int) -> list[tuple[str, str]]:
        settings = self._settings
        start, end = number * settings.period_s, (number + 1) * settings.period_s
        past = {name: self._past(name, group, start) for name, group in settings.classes.items()}
        classes, prices = self._forecast(range(number, number + 1))
        classes = [
            replace(
                load,
                opted_out=pdr.opted_out(
                    load.scheme, load.q, past[name], rules.max_in_a_row, rules.min_share, rules.periods
                ),
            )
            for load, (name, rules) in zip(
                classes, ((name, group.rules) for name, group in settings.classes.items()), strict=True
            )
        ]
        decision = pdr.decide(classes, prices, self._supply_kw(number))
        messages = []
        for name, load, z in zip(settings.classes, classes, decision.z, strict=True):
            self._signals.put(name, Signals(end, [*past[name], z]))
            times = {"issued": instant(self._clock.now()), "start": instant(start), "end": instant(end)}
            message = PdrMessage(**times, scheme=load.scheme, z=z, q=load.q if load.scheme == "du" else None)
            messages.append((topics.pdr(settings.cell, name), message.model_dump_json(exclude_none=True)))
            log.info(
                "pdr signal",
                load_class=name,
                z=z,
                opted_out=load.opted_out,
                supply_kw=round(decision.supply_kw, 1),
            )
        return messages

    def _supply_kw(self, number: int) -> float:
        settings, plan = self._settings, self._plans.all.get("supply")
        middle = (number + 0.5) * settings.period_s
        if settings.supply_w:
            return settings.supply_w.at(middle) / 1000
        if plan is None or middle >= plan.until:
            last = (number // _PERIODS_A_PLAN + 1) * _PERIODS_A_PLAN
            plan = Plan(last * settings.period_s, pdr.decide(*self._forecast(range(number, last))).supply_kw)
            self._plans.put("supply", plan)
            log.info("pdr plan", supply_kw=round(plan.supply_kw, 1))
        return plan.supply_kw

    def _forecast(self, numbers: range) -> tuple[list[LoadClass], Prices]:
        settings = self._settings
        times = [(number + 0.5) * settings.period_s for number in numbers]
        classes = [
            LoadClass(
                one.scheme,
                one.loads,
                fmean(map(one.mean_w.at, times)) / 1000,
                fmean(map(one.sd_w.at, times)) / 1000,
                one.q,
            )
            for one in settings.classes.values()
        ]
        return classes, replace(settings.prices, shortfall=fmean(map(settings.shortfall_price.at, times)))

    def _past(self, name: str, group: PdrClass, start: float) -> list[float]:
        """Enough for the opt-out rules to have forgotten what came before. A period with no signal is a 0."""
        sent, kept = self._signals.all.get(name), 8 * max(group.rules.max_in_a_row, group.rules.periods)
        if sent is None:
            return []
        missed = round((start - sent.end) / self._settings.period_s)
        # After a quick restart this period may have been signalled already.
        return [*sent.z[: len(sent.z) + min(0, missed)], *[0.0] * min(kept, missed)][-kept:]
