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

# A signal goes out this share of a period early.
_LEAD = 0.1
_PERIODS_A_PLAN = 12


@dataclass(frozen=True)
class Plan:
    """The supply that has been bought up to `until`, as stored."""

    until: float
    supply_kw: float


@dataclass(frozen=True)
class Signals:
    """The latest signals sent to a class, oldest first, as stored. The last one holds until `end`."""

    end: float
    z: list[float]


def _with_opt_outs(load: LoadClass, group: PdrClass, past_signals: list[float]) -> LoadClass:
    """Returns the class with the share of its loads that are expected to sit the next period out."""
    rules = group.rules
    share = pdr.estimate_opt_out_share(
        load.scheme, load.q, past_signals, rules.max_in_a_row, rules.min_share, rules.periods
    )
    return replace(load, opted_out=share)


class LivePdr:
    """Probabilistic demand response for one cell: broadcasts a signal z to each class of load."""

    def __init__(self, settings: PdrSettings, clock: Clock, store: Store) -> None:
        self._settings = settings
        self._clock = clock
        self._store = store
        self._plans = store.records("plan", Plan)
        self._signals = store.records("signals", Signals)
        self.topics: list[str] = []

    def receive(self, topic: str, payload: bytes) -> None:
        """Homes tell the operator nothing: that is the point of the method."""

    async def run(self, client: mqtt.Client) -> None:
        async for number in steps(self._clock, self._settings.period_s, _LEAD):
            messages = self._decide(number)
            self._store.save()
            await publish_all(client, messages, retain=True)

    def _decide(self, number: int) -> list[tuple[str, str]]:
        """Chooses and records each class's signal for period `number`. Returns the topics and payloads."""
        settings = self._settings
        start = number * settings.period_s
        end = (number + 1) * settings.period_s
        past = {name: self._past_signals(name, group, start) for name, group in settings.classes.items()}
        classes, prices = self._forecast(range(number, number + 1))
        classes = [
            _with_opt_outs(load, group, past[name])
            for load, (name, group) in zip(classes, settings.classes.items(), strict=True)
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
        """Returns the period's supply: the configured one, or a plan that is renewed every 12 periods."""
        settings = self._settings
        plan = self._plans.all.get("supply")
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
        """Returns the classes' demand and the prices, averaged over those periods."""
        settings = self._settings
        times = [(number + 0.5) * settings.period_s for number in numbers]
        classes = [
            LoadClass(
                group.scheme,
                group.loads,
                fmean(map(group.mean_w.at, times)) / 1000,
                fmean(map(group.sd_w.at, times)) / 1000,
                group.q,
            )
            for group in settings.classes.values()
        ]
        return classes, replace(settings.prices, shortfall=fmean(map(settings.shortfall_price.at, times)))

    def _past_signals(self, name: str, group: PdrClass, start: float) -> list[float]:
        """Returns the signals sent to a class before `start`, with 0 for each period that had none.

        It goes back far enough that the opt-out rules have forgotten what came earlier.
        """
        sent = self._signals.all.get(name)
        kept = 8 * max(group.rules.max_in_a_row, group.rules.periods)
        if sent is None:
            return []
        missed = round((start - sent.end) / self._settings.period_s)
        if missed < 0:
            # After a quick restart this period may have been signalled already.
            return sent.z[: len(sent.z) + missed][-kept:]
        return (sent.z + [0.0] * min(kept, missed))[-kept:]
