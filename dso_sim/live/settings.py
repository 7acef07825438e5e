"""The operator's settings, checked and in the units that the programs use."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, time, tzinfo
from pathlib import Path

from dso_sim.programs.ddls import Terms
from dso_sim.programs.forecast import Forecast
from dso_sim.programs.pdr import Prices
from gateway.core.limits.contract import Contract
from gateway.core.programs.broadcasts import Scheme
from gateway.core.programs.pdr import PdrTerms
from gateway.mqtt.broker import Broker


@dataclass(frozen=True)
class Daily:
    """A value that follows the time of day.

    Each holds from its time until the next one's, past midnight too.
    """

    values: tuple[tuple[time, float], ...]
    zone: tzinfo

    def at(self, moment: float) -> float:
        time_of_day = datetime.fromtimestamp(moment, self.zone).time()
        return self.values[bisect_right(self.values, time_of_day, key=lambda value: value[0]) - 1][1]


@dataclass(frozen=True)
class AutoQuota:
    # Where the forecast's day begins.
    day_begins: time
    zone: tzinfo
    forecast: Forecast


@dataclass(frozen=True)
class QbapSettings:
    quota: int | AutoQuota
    step_s: float
    # For every home not named in `homes`. Without it, those are left alone.
    contract: Contract | None
    homes: Mapping[str, Contract]

    def contract_of(self, home_id: str) -> Contract | None:
        return self.homes.get(home_id, self.contract)


@dataclass(frozen=True)
class AdmissionSettings:
    cap: int
    cycle_s: float
    # From and to, each day. With none, the cap always holds.
    hours: tuple[time, time] | None
    zone: tzinfo
    ramp_per_s: float | None
    # With none, every home that asks.
    homes: frozenset[str] | None


@dataclass(frozen=True)
class DdlsSettings:
    cell: str
    step_s: float
    # With power in kW.
    terms: Terms
    arrivals_a_step: tuple[float, ...]
    supply_w: Daily


@dataclass(frozen=True)
class PdrClass:
    scheme: Scheme
    q: int
    loads: int
    mean_w: Daily
    sd_w: Daily
    rules: PdrTerms


@dataclass(frozen=True)
class PdrSettings:
    cell: str
    period_s: float
    classes: Mapping[str, PdrClass]
    prices: Prices
    shortfall_price: Daily
    # With none, it is planned.
    supply_w: Daily | None


@dataclass(frozen=True)
class OperatorSettings:
    broker: Broker
    state_dir: Path
    qbap: QbapSettings | None
    admission: AdmissionSettings | None
    ddls: DdlsSettings | None
    pdr: PdrSettings | None
