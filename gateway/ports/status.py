"""The shape of `status` and of the chart. Both are JSON as they stand, and docs/api.md explains each key.

Times are in ISO 8601. None means that a value is not known, or does not apply.
"""

from typing import Literal, TypedDict


class Explanation(TypedDict):
    code: str
    text: str
    params: dict[str, "float | str | Explanation"]


class UsualDay(TypedDict):
    energy_kwh: float
    by: str


class PlannedRun(TypedDict):
    start: str
    end: str
    power_w: int


class Plan(TypedDict):
    runs: list[PlannedRun]
    ready_at: str | None
    cost: float | None
    at_once_cost: float | None
    saving: float | None


class CommonLoadStatus(TypedDict):
    state: str
    power_w: float | None
    reason: str
    reason_code: str
    explanation: list[Explanation]
    warning: str | None
    energy_kwh: float
    measured: bool


class ChargerStatus(CommonLoadStatus):
    kind: Literal["charger"]
    current_a: float
    phases: int | None
    wanted_kwh: float | None
    delivered_kwh: float | None
    deadline: str | None
    outlook: str | None
    guaranteed_by: str | None
    short_kwh: float | None
    late_s: float | None
    ready_at: str | None
    seems_full: bool
    policy: str
    run_now: bool
    battery_kwh: float | None
    level: float | None
    usual: dict[str, UsualDay | None]
    policies: list[str]
    outlook_text: str | None
    outlook_cause: Explanation | None
    cost: float | None
    plan: Plan | None


class ApplianceStatus(CommonLoadStatus):
    kind: Literal["appliance"]
    since: str | None
    cycles_learned: int
    usual_kwh: float
    usual_duration_s: float
    program: str | None
    opted_out_until: str | None


class HeaterStatus(CommonLoadStatus):
    kind: Literal["heater"]
    share: float | None
    temperature_c: float | None
    program: str | None
    opted_out_until: str | None


LoadStatus = ChargerStatus | ApplianceStatus | HeaterStatus


class MeterStatus(TypedDict):
    power_w: float | None
    currents_a: list[float] | None
    problem: str | None


class ContractStatus(TypedDict):
    used_kwh: float | None
    budget_kwh: float | None
    breaches: int
    broken: bool
    window_s: float | None


class SourceStatus(TypedDict):
    connected: bool
    problem: str | None
    dropped: int


class PricesStatus(TypedDict):
    price: float | None
    currency: str
    known_until: str | None
    problem: str | None


class Fault(TypedDict):
    part: str
    problem: str


class DaemonStatus(TypedDict):
    """The keys that only the running daemon knows, as they are not part of a decision."""

    # By the name of their section in the config.
    sources: dict[str, SourceStatus]
    operator: SourceStatus | None
    contact: str | None
    limit_warning: str | None
    clock_problem: str | None
    prices: PricesStatus | None
    readings_dropped: int
    journal_problem: str | None
    faults: list[Fault]


class Status(DaemonStatus):
    at: str
    timezone: str
    limit_w: float | None
    limited: bool
    limit_until: str | None
    limit_source: str | None
    meter: MeterStatus | None
    contract: ContractStatus
    loads: dict[str, LoadStatus]


class ChartLimit(TypedDict):
    start: str
    end: str
    limit_w: float


class ChartPrice(TypedDict):
    start: str
    end: str
    price: float


class Chart(TypedDict):
    at: str
    start: str
    step_s: float
    powers_w: dict[str, list[int | None]]
    limits: list[ChartLimit]
    prices: list[ChartPrice]
