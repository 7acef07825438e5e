"""The house that a seed stands for."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from math import inf
from random import Random
from zoneinfo import ZoneInfo

VOLTS = 230.0
LOWEST_A = 6.0
POLICIES = ("threshold", "cheapest", "solar", "fastest")
MARGIN_S, MAX_WAIT_S, SAFE_A, STALE_S = 900.0, 4 * 3600.0, 6.0, 15.0
HEATER_W, HEATER_PIN, WASHER_W, REST_S = 2000.0, 17, 2200.0, 1800.0
TELE_PERIOD_S = 300.0
# The time in which docs/house.md says that a frozen meter is found, while a car draws that much.
FROZEN_FOUND_S, FROZEN_FOUND_A = 120.0, 7.0
# For each model: its watchdog, and the steps of its current and of its counter.
MODELS = {
    "alfen-eve": (60.0, 0.1, 0.0),
    "abb-terra-ac": (60.0, 0.1, 1.0),
    "webasto-next": (20.0, 1.0, 1.0),
    "vestel-evc04": (20.0, 1.0, 100.0),
    "bender-cc613": (None, 1.0, 1.0),
    "mennekes-amtron-compact": (10.0, 0.1, 1.0),
}
*_COMMON_MODELS, _MENNEKES = MODELS
# The evenings before Europe's and America's clock changes, and two ordinary ones.
_STARTS = (
    ("Europe/Berlin", 3, 27),
    ("Europe/Berlin", 10, 30),
    ("America/New_York", 3, 13),
    ("America/New_York", 11, 6),
    ("Europe/London", 6, 15),
    ("Europe/Berlin", 12, 30),
)


@dataclass(frozen=True)
class ChargerPlan:
    name: str
    model: str
    policy: str
    car_phases: int
    usual_wh: float
    by_hour: int
    min_pause_s: float
    # With losses that rise with the power, `threshold` slows the car down.
    loss: float
    program: str | None
    # It closes the connection after each reply.
    hangs_up: bool = False

    def battery_w(self, grid_w):
        return 0.92 * grid_w * (1 - self.loss * grid_w / (48 * VOLTS))


@dataclass(frozen=True)
class PlugPlan:
    name: str
    kind: str
    program: str | None


@dataclass(frozen=True)
class Plan:
    seed: int
    zone: ZoneInfo
    start: float
    max_w: float
    min_w: float
    reduction_s: float
    covers_house: bool
    fuse_a: float | None
    sun_w: float
    chargers: tuple[ChargerPlan, ...]
    plugs: tuple[PlugPlan, ...]
    heater_pause_s: float
    has_timesyncd: bool
    # With no operator there is no contract either.
    has_operator: bool = True
    # The heater is on a Tasmota plug, and not on a relay.
    has_heater_plug: bool = False


def plan_for(seed):
    rng = Random(f"{seed}/plan")
    zone, month, day = _STARTS[seed % len(_STARTS)]
    start = datetime(2027, month, day, 16, tzinfo=ZoneInfo(zone)) - timedelta(seed // len(_STARTS) % 3)
    policy = POLICIES[seed % len(POLICIES)]
    has_meter = policy == "solar" or rng.random() < 0.7
    covers_house = has_meter and rng.random() < 0.3

    def charger(name, by_hour):
        phases, model = rng.choice([3, 3, 1]), rng.choice([*_COMMON_MODELS, "alfen-eve"])
        if policy == "solar" and seed % 16 != 14:
            # This pair can switch phases.
            phases, model = 3, "alfen-eve"
        return ChargerPlan(
            name,
            model,
            policy,
            phases,
            1000.0 * rng.randint(4, 10) * phases,
            by_hour,
            rng.choice([120.0, 300.0, 600.0]),
            rng.choice([0.0, 0.2]),
            rng.choice([None, None, None, "ddls", "pdr"]),
        )

    def plug(name):
        kind = rng.choice(["tasmota", "shelly-gen2", "shelly-gen1", "zigbee2mqtt"])
        return PlugPlan(name, kind, rng.choice(["admission", "ddls", None]))

    chargers = (charger("garage", 7), *([charger("drive", 8)] if rng.random() < 0.2 else []))
    plan = Plan(
        seed,
        ZoneInfo(zone),
        start.timestamp(),
        rng.choice([14_000.0, 17_000.0] if covers_house else [11_040.0, 14_000.0]),
        4200.0 if covers_house else rng.choice([0.0, 0.0, 4200.0]),
        3600.0 * rng.choice([2, 3, 4]),
        covers_house,
        rng.choice([25.0, 35.0]) if has_meter else None,
        8000.0 if policy == "solar" or (has_meter and rng.random() < 0.3) else 0.0,
        chargers,
        (plug("washer"), *([plug("second")] if rng.random() < 0.3 else [])),
        rng.choice([0.0, 300.0]),
        rng.random() < 0.8,
    )
    return _with_rarer_traits(plan)


def _with_rarer_traits(plan):
    rng = Random(f"{plan.seed}/traits")
    first, *others = plan.chargers
    if plan.chargers[0].policy != "solar" and rng.random() < 0.15:
        first = replace(first, model=_MENNEKES, min_pause_s=max(300.0, first.min_pause_s))
    first = replace(first, hangs_up=rng.random() < 0.15)
    plan = replace(plan, chargers=(first, *others), has_heater_plug=rng.random() < 0.25)
    return without_operator(plan) if rng.random() < 0.1 else plan


def without_operator(plan):
    return replace(
        plan,
        has_operator=False,
        max_w=inf,
        min_w=0.0,
        reduction_s=0.0,
        covers_house=False,
        chargers=tuple(replace(one, program=None) for one in plan.chargers),
        plugs=tuple(replace(one, program=None) for one in plan.plugs),
    )
