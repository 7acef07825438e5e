"""Reads and checks the operator's YAML file, and turns it into `OperatorSettings`."""

from datetime import tzinfo
from math import inf
from pathlib import Path
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PlainValidator, model_validator

from dso_sim.live.forecast_keys import ForecastSection
from dso_sim.live.settings import (
    AdmissionSettings,
    Daily,
    DdlsSettings,
    OperatorSettings,
    PdrClass,
    PdrSettings,
    QbapSettings,
)
from dso_sim.programs.admission import cap_for
from dso_sim.programs.ddls import Terms
from dso_sim.programs.pdr import Prices
from dso_sim.queue_keys import QueueKeys
from dso_sim.yaml_types import DailyPower, DailyValues, Number, TimeOfDay, TotalPower, daily
from gateway.base import units
from gateway.base.document import Document, read_document
from gateway.base.fields import FileName, Identifier, Power, Section, Zone, between, parse
from gateway.config.programs import OptOutSection
from gateway.config.sections import BrokerSection, default_state_dir, read_broker, read_contract
from gateway.core.programs.broadcasts import Scheme
from gateway.protocol.programs import MAX_CODE_STEPS, MAX_QUEUES

# The whole codebook must fit one message.
_MAX_CODEBOOK_VALUES = 6000


def _parse_quota(raw: object) -> int | None:
    """Returns the number of homes, or None for the adaptive quota."""
    if raw in ("auto", "adaptive"):
        return None
    if not (isinstance(raw, str) and raw.isascii() and raw.isdecimal() and len(raw) < 10):
        raise ValueError("expected a whole number of homes, or auto")
    return int(raw)


_Step = Annotated[float, between(units.duration_s, "0.2s", "6h")]
_Span = Annotated[float, between(units.duration_s, "0.2s", "24h")]


class _QbapSection(Section):
    quota: Annotated[int | None, PlainValidator(_parse_quota)]
    step: _Step = 360.0
    forecast: ForecastSection | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.quota is None) != (self.forecast is not None):
            raise ValueError("'quota: auto' and 'forecast' go together, as in forecast: {cars: 800}")
        if self.forecast and not 300 <= self.step <= 3600:
            raise ValueError("with 'quota: auto' the step must be from 5min to 1h")
        return self


class _AdmissionSection(Section):
    power_bound: TotalPower
    epsilon: Annotated[float, between(units.share, "0.0001%", "50%")] = 0.05
    mean: Annotated[float, between(units.power_w, "1 W", "100 kW")] = 1500.0
    sd: Power = 0.0
    cycle: _Span = 5400.0
    start: TimeOfDay | None = Field(None, alias="from")
    to: TimeOfDay | None = None
    homes: frozenset[Identifier] | None = None
    ramp_per_minute: Annotated[Number, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.start is None) != (self.to is None):
            raise ValueError("give both 'from' and 'to', or neither for control all day")
        return self


class _QueueSection(QueueKeys):
    delay_cost: Number = 0.02


class _DdlsSection(Section):
    step: _Step = 900.0
    longest_wait: _Span = 4 * 3600.0
    supply: DailyPower
    capacity: TotalPower = inf
    shortfall_price: Number = 0.30
    surplus_cost: Number = 0.10
    queues: tuple[_QueueSection, ...] = Field(min_length=1, max_length=MAX_QUEUES)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lengths = [len(queue.code_kw(self.step)) for queue in self.queues]
        if (
            max(*lengths, self.longest_wait / self.step) > MAX_CODE_STEPS
            or sum(lengths) > _MAX_CODEBOOK_VALUES
        ):
            raise ValueError(
                f"a queue or the longest wait may span {MAX_CODE_STEPS} steps, and all queues together "
                f"{_MAX_CODEBOOK_VALUES}: use a longer step"
            )
        if self.longest_wait < self.step:
            raise ValueError("the longest wait is shorter than a step: lengthen it")
        return self


class _ClassSection(Section):
    scheme: Scheme = "cu"
    q: int = Field(4, ge=1, le=1000)
    loads: int = Field(ge=1, le=10**9)
    mean: DailyPower
    sd: DailyPower
    opt_out: OptOutSection = Field(default_factory=lambda: OptOutSection.model_validate({}))


class _PdrSection(Section):
    period: Annotated[float, between(units.duration_s, "0.2s", "15min")] = 300.0
    shortfall_price: Annotated[DailyValues, daily(units.number)]
    retail_price: Number = Prices(0).retail
    planned_price: Number = Prices(0).planned
    surplus_price: Number = Prices(0).surplus
    supply: DailyPower | None = None
    classes: dict[Identifier, _ClassSection] = Field(min_length=1, max_length=32)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.surplus_price >= self.planned_price:
            raise ValueError("surplus_price must be below planned_price, or more supply would always pay")
        return self


class _File(Section):
    broker: BrokerSection
    state_dir: FileName | None = None
    timezone: Zone = "UTC"
    cell: Identifier | None = None
    qbap: _QbapSection | None = None
    contract: object = None
    homes: dict[Identifier, object] = Field(default_factory=dict)
    admission: _AdmissionSection | None = None
    ddls: _DdlsSection | None = None
    pdr: _PdrSection | None = None


def load_settings(path: Path) -> OperatorSettings:
    """Reads the operator's file. Raises BadInputError with every problem that it has."""
    document = read_document(path)
    given = {key for key, value in document.root.items() if value is not None}
    file = parse(document, (), _File, document.root)
    qbap = _qbap_settings(
        document, file.qbap if file else None, given, ZoneInfo(file.timezone if file else "UTC")
    )
    if not given & {"qbap", "admission", "ddls", "pdr"}:
        document.complain((), "add a program: 'qbap', 'admission', 'ddls' or 'pdr'")
    if "cell" not in given:
        for program in given & {"ddls", "pdr"}:
            document.complain((program,), "this is broadcast to a cell: add 'cell', like feeder-7")
    broker = read_broker(document, ("broker",), file.broker) if file else None
    document.raise_problems()
    assert file is not None
    assert broker is not None
    zone = ZoneInfo(file.timezone)
    cell = file.cell or ""
    return OperatorSettings(
        broker,
        document.beside(file.state_dir) if file.state_dir else default_state_dir("dso-sim"),
        qbap,
        _admission_settings(file.admission, zone) if file.admission else None,
        _ddls_settings(file.ddls, cell, zone) if file.ddls else None,
        _pdr_settings(file.pdr, cell, zone) if file.pdr else None,
    )


def _qbap_settings(
    document: Document, section: _QbapSection | None, given: set[str], zone: tzinfo
) -> QbapSettings | None:
    """Builds QBAP's settings. The contracts are checked even if the section is absent or faulty."""
    listed = document.root.get("homes")
    contract = (
        read_contract(document, ("contract",), document.root["contract"]) if "contract" in given else None
    )
    homes = {
        home_id: own
        for home_id, terms in (listed.items() if isinstance(listed, dict) else ())
        if (own := read_contract(document, ("homes", home_id), terms))
    }
    if "qbap" in given and "contract" not in given and not listed:
        document.complain(("qbap",), "add 'contract' for all homes, or 'homes' with a contract for each")
    if section is None:
        return None
    quota = section.forecast.quota(section.step, zone) if section.forecast else section.quota or 0
    return QbapSettings(quota, section.step, contract, homes)


def _admission_settings(section: _AdmissionSection, zone: tzinfo) -> AdmissionSettings:
    return AdmissionSettings(
        cap_for(section.power_bound, section.mean, section.sd, section.epsilon),
        section.cycle,
        (section.start, section.to) if section.start and section.to else None,
        zone,
        section.ramp_per_minute and section.ramp_per_minute / 60,
        section.homes,
    )


def _ddls_settings(section: _DdlsSection, cell: str, zone: tzinfo) -> DdlsSettings:
    """Builds DDLS's settings, with the file's hourly costs and rates turned into those of one step."""
    codes = [queue.code_kw(section.step) for queue in section.queues]
    hours = section.step / 3600
    longest_wait = int(section.longest_wait / section.step + 1e-9)
    terms = Terms(
        codes,
        [queue.delay_cost * hours for queue in section.queues],
        # Far enough that the terminal constraint never starts a load before its longest wait would.
        horizon=longest_wait + max(map(len, codes)),
        longest_wait=longest_wait,
        up_cost=section.shortfall_price * hours,
        down_cost=section.surplus_cost * hours,
        capacity=section.capacity / 1000,
    )
    arrivals = tuple(queue.arrivals_per_hour * hours for queue in section.queues)
    return DdlsSettings(cell, section.step, terms, arrivals, Daily(section.supply, zone))


def _pdr_settings(section: _PdrSection, cell: str, zone: tzinfo) -> PdrSettings:
    classes = {
        name: PdrClass(
            group.scheme,
            group.q,
            group.loads,
            Daily(group.mean, zone),
            Daily(group.sd, zone),
            group.opt_out.terms(name),
        )
        for name, group in section.classes.items()
    }
    prices = Prices(0.0, section.retail_price, section.planned_price, section.surplus_price)
    supply_w = Daily(section.supply, zone) if section.supply else None
    return PdrSettings(cell, section.period, classes, prices, Daily(section.shortfall_price, zone), supply_w)
