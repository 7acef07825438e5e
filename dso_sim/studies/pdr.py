"""PDR for air conditioners on a hot day: the utility's profit, and the homes' comfort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import time
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from scipy.special import ndtri

from dso_sim.programs.forecast import Floats
from dso_sim.programs.pdr import Prices
from dso_sim.studies.cooling import (
    STEP_S,
    STEPS_AN_HOUR,
    Houses,
    HouseStates,
    SignalGroup,
    Signaller,
    advance_temperatures,
    draw_power,
)
from dso_sim.studies.model import Line, Plot, Run, StudyKeys, mean_curve
from dso_sim.studies.sources import Files, SeriesFile
from dso_sim.yaml_types import Number, listed, spread
from gateway.base import units
from gateway.base.fields import Identifier, Section, between
from gateway.config.programs import OptOutSection
from gateway.core.programs.broadcasts import Scheme

_STEPS_A_DAY = 24 * STEPS_AN_HOUR
_MAX_LOADS = 1_000_000
_SCHEMES = {"baseline": "No signals", "cu": "P.CU", "br": "P.Br", "du": "P.DU"}
_PLANS = {"weak": "The paper's plan", "good": "The plan from earlier days"}
_FIGURE_LABELS = {
    "profit": "profit",
    "gain_pct": "gain, %",
    "energy_kwh": "energy, kWh",
    "reserve_kwh": "bought at the spot price, kWh",
    "temperature_shift_c": "the mean home is warmer by at most, °C",
    "opted_out_pct": "periods opted out of, %",
}

_Celsius = Annotated[float, between(units.celsius, "-50 C", "60 C")]
_SetPoints = Annotated[tuple[float, float], spread(units.celsius, "0 C", "40 C")]
_Powers = Annotated[tuple[float, float], spread(units.power_w, "100 W", "1000 kW")]
_Numbers = Annotated[tuple[float, float], spread(units.number, "0.001", "1000")]


class _ClassKeys(Section):
    loads: int = Field(ge=1, le=_MAX_LOADS)
    set_point: _SetPoints | None = None
    cooling: _Powers | None = None
    opt_out: OptOutSection | None = None


class Keys(StudyKeys):
    REPLACES: ClassVar = {
        "classes": ("loads",),
        "temperature": ("coolest", "hottest"),
        "prices": ("lowest_spot_price", "highest_spot_price"),
    }

    loads: int = Field(ge=1, le=_MAX_LOADS)
    schemes: Annotated[tuple[Scheme, ...], BeforeValidator(listed), Field(min_length=1, max_length=3)]
    q: int = Field(ge=1, le=1000)
    plans: Annotated[
        tuple[Literal["weak", "good"], ...], BeforeValidator(listed), Field(min_length=1, max_length=2)
    ]
    earlier_days: int = Field(ge=2, le=60)
    opt_out: OptOutSection | None = None
    classes: Annotated[dict[Identifier, _ClassKeys], Field(min_length=1, max_length=8)] | None = None
    set_point: _SetPoints
    dead_band: _Numbers
    resistance: _Numbers
    capacitance: _Numbers
    cooling: _Powers
    efficiency: Annotated[float, between(units.number, "0.1", "10")]
    noise: Annotated[tuple[float, float], spread(units.number, "0", "1")]
    coolest: _Celsius
    hottest: _Celsius
    temperature: SeriesFile | None = None
    retail_price: Number
    planned_price: Number
    surplus_price: Number
    lowest_spot_price: Number
    highest_spot_price: Number
    prices: SeriesFile | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.surplus_price >= self.planned_price:
            raise ValueError("surplus_price must be below planned_price, or more supply would always pay")
        if sum(one.loads for one in (self.classes or {}).values()) > _MAX_LOADS:
            raise ValueError(f"the classes may have {_MAX_LOADS} loads in all")
        return self


@dataclass(frozen=True)
class _Trace:
    """By step, over the day before and the day studied."""

    load_kw: Floats
    mean_inside_c: Floats
    opted_out_share: Floats
    # The standard deviation of the total load, if the machines' thermostats were independent. Only a run with
    # no signals has it.
    load_sd_kw: Floats


@dataclass(frozen=True)
class _Control:
    signaller: Signaller
    # The planned supply in each step of the two days.
    supply_kw: Floats


def _key(plan: str, scheme: str, figure: str) -> str:
    prefix = "good_plan." if plan == "good" else ""
    return f"{prefix}{scheme}.{figure}"


class Pdr:
    """Simulates the houses on the same days with no signals, and under each plan and scheme."""

    title = "Probabilistic demand response: air conditioners on a hot day"
    main_figures: Sequence[str] = (
        "baseline.profit",
        "cu.profit",
        "br.profit",
        "du.profit",
        "good_plan.cu.gain_pct",
    )
    labels: Mapping[str, str] = {
        _key(plan, scheme, figure): f"{plan_name}, {name}: {text}"
        for plan, plan_name in _PLANS.items()
        for scheme, name in _SCHEMES.items()
        for figure, text in _FIGURE_LABELS.items()
    }

    def __init__(self, keys: Keys, files: Files) -> None:
        self.keys = keys
        self._classes = list((keys.classes or {"all": _ClassKeys(loads=keys.loads)}).values())
        ends = np.cumsum([one.loads for one in self._classes])
        self._groups = [
            SignalGroup(
                slice(end - one.loads, end),
                rules.terms("") if (rules := one.opt_out or keys.opt_out) else None,
            )
            for one, end in zip(self._classes, ends, strict=True)
        ]
        edges_s = STEP_S * np.arange(-keys.earlier_days * _STEPS_A_DAY, _STEPS_A_DAY + 1.0)
        # Without files, the temperature and the price are bell curves that peak at 13:00.
        from_peak_h = edges_s[:-1] / 3600 % 24 - 13
        if keys.temperature:
            self._outside_c = files.days(keys.temperature, "temperature", time(), edges_s)[0]
        else:
            self._outside_c = keys.coolest + (keys.hottest - keys.coolest) * np.exp(
                -(from_peak_h**2) / (2 * 2.3**2)
            )
        if keys.prices:
            self._spot = files.days(keys.prices, "price", time(), edges_s[-2 * _STEPS_A_DAY - 1 :])[0]
        else:
            rise = (keys.highest_spot_price - keys.lowest_spot_price) * np.exp(
                -(from_peak_h[-2 * _STEPS_A_DAY :] ** 2) / 8
            )
            self._spot = keys.lowest_spot_price + rise
        if self._spot[_STEPS_A_DAY:].max() <= keys.retail_price:
            files.notes.append("the spot price never exceeds retail_price on that day, so no signal pays")

    def run(self, rng: np.random.Generator) -> Run:
        keys = self.keys
        houses = self._draw_houses(rng)
        states, earlier_kw = self._warm_up(houses, rng)
        seed = int(rng.integers(2**63))
        baseline = self._play_two_days(houses, states, seed)
        # [day, hour, step] before the day studied. The first day is left out: it lets the thermostats settle.
        history_kw = np.concatenate([earlier_kw, baseline.load_kw[:_STEPS_A_DAY]])[_STEPS_A_DAY:]
        history_kw = history_kw.reshape(-1, 24, STEPS_AN_HOUR)

        figures: dict[str, float] = {}
        curves = {"baseline": baseline.load_kw[_STEPS_A_DAY:]}
        for plan in dict.fromkeys(keys.plans):
            supply_kw = self._planned_kw(plan, baseline, history_kw)
            usual = self._settle_accounts(baseline, supply_kw)
            figures |= {_key(plan, "baseline", figure): value for figure, value in usual.items()}
            curves[f"{plan}.supply"] = supply_kw[_STEPS_A_DAY:]
            for scheme in dict.fromkeys(keys.schemes):
                control = _Control(Signaller(houses, self._groups, scheme, keys.q), supply_kw)
                trace = self._play_two_days(houses, states, seed, control)
                shift_c = (trace.mean_inside_c - baseline.mean_inside_c)[_STEPS_A_DAY:]
                own = self._settle_accounts(trace, supply_kw)
                own["temperature_shift_c"] = shift_c.max()
                if usual["profit"] > 0:
                    own["gain_pct"] = 100 * (own["profit"] / usual["profit"] - 1)
                if any(group.rules for group in self._groups):
                    own["opted_out_pct"] = 100 * trace.opted_out_share[_STEPS_A_DAY:].mean()
                figures |= {_key(plan, scheme, figure): value for figure, value in own.items()}
                curves[f"{plan}.{scheme}"] = trace.load_kw[_STEPS_A_DAY:]
                curves[f"{plan}.{scheme}.shift"] = shift_c
        return Run(figures, curves)

    def _draw_houses(self, rng: np.random.Generator) -> Houses:
        def draw(ends: tuple[float, float], count: int) -> Floats:
            """Draws one value from each of `count` equal parts of the range, so that runs differ less."""
            return ends[0] + (ends[1] - ends[0]) * (rng.permutation(count) + rng.random(count)) / count

        keys = self.keys
        set_point_c = np.concatenate(
            [draw(one.set_point or keys.set_point, one.loads) for one in self._classes]
        )
        cooling_kw = (
            np.concatenate([draw(one.cooling or keys.cooling, one.loads) for one in self._classes]) / 1000
        )
        count = len(cooling_kw)
        dead_band_c = draw(keys.dead_band, count)
        resistance = draw(keys.resistance, count)
        capacitance = draw(keys.capacitance, count)
        noise = draw(keys.noise, count)
        lateness = draw((0.0, 1.0), count)
        return Houses(
            set_point_c=set_point_c,
            dead_band_c=dead_band_c,
            inertia=np.exp(-STEP_S / 3600 / (capacitance * resistance)),
            cooling_c=resistance * cooling_kw,
            electric_kw=cooling_kw / keys.efficiency,
            noise_c=noise * STEP_S**0.5,
            lateness=lateness,
        )

    def _warm_up(self, houses: Houses, rng: np.random.Generator) -> tuple[HouseStates, list[float]]:
        """Plays all but the last two days with no signals. Returns the states then, and each step's load."""
        count = len(houses.lateness)
        inside_c = houses.set_point_c + houses.dead_band_c * rng.uniform(-0.5, 0.5, count)
        states = HouseStates(inside_c, np.zeros(count, dtype=np.bool_), np.zeros(count))
        loads_kw = []
        for outside_c in self._outside_c[: -2 * _STEPS_A_DAY]:
            states = advance_temperatures(houses, states, outside_c, rng.standard_normal(count))
            states, load_kw = draw_power(houses, states, 1.0)
            loads_kw.append(load_kw)
        return states, loads_kw

    def _play_two_days(
        self, houses: Houses, states: HouseStates, seed: int, control: _Control | None = None
    ) -> _Trace:
        """Plays the day before and the day studied. With one seed, every scheme meets the same noise."""
        keys = self.keys
        count = len(houses.lateness)
        noises, draws = np.random.default_rng(seed).spawn(2)
        rows = []
        for step, outside_c in enumerate(self._outside_c[-2 * _STEPS_A_DAY :]):
            states = advance_temperatures(houses, states, outside_c, noises.standard_normal(count))
            shares: Floats | float = 1.0
            opted_out = 0
            load_sd_kw = np.nan
            if control:
                opted_out = control.signaller.out_count
                prices = Prices(
                    float(self._spot[step]), keys.retail_price, keys.planned_price, keys.surplus_price
                )
                supply_kw = float(control.supply_kw[step])
                shares = control.signaller.shares(states, prices, supply_kw, draws.random(count))
            else:
                load_sd_kw = float(np.std(states.on * houses.electric_kw)) * count**0.5
            states, load_kw = draw_power(houses, states, shares)
            rows.append((load_kw, states.inside_c.mean(), opted_out / count, load_sd_kw))
        return _Trace(*np.array(rows).T)

    def _planned_kw(self, plan: str, baseline: _Trace, history_kw: Floats) -> Floats:
        """Returns the supply to buy ahead for each step: the newsvendor's quantile of each hour's load.

        The paper's ("weak") plan takes the load as the hour begins. The "good" plan takes that hour on
        earlier days. Nothing is bought for an hour in which the spot price is no higher than the planned one.
        """
        keys = self.keys
        spot = self._spot.reshape(-1, STEPS_AN_HOUR).mean(axis=1)
        hours = np.flatnonzero(spot > keys.planned_price)
        hourly_kw = np.zeros(len(spot))
        levels = (spot[hours] - keys.planned_price) / (spot[hours] - keys.surplus_price)
        if plan == "weak":
            first_steps = hours * STEPS_AN_HOUR
            hourly_kw[hours] = (
                baseline.load_kw[first_steps] + ndtri(levels) * baseline.load_sd_kw[first_steps]
            )
        else:
            hourly_kw[hours] = [
                np.quantile(history_kw[:, hour % 24], level)
                for hour, level in zip(hours, levels, strict=True)
            ]
        return np.repeat(hourly_kw.clip(0), STEPS_AN_HOUR)

    def _settle_accounts(self, trace: _Trace, supply_kw: Floats) -> dict[str, float]:
        """Returns the utility's profit and energy on the day studied."""
        keys = self.keys
        used_kwh = trace.load_kw[_STEPS_A_DAY:] / STEPS_AN_HOUR
        bought_kwh = supply_kw[_STEPS_A_DAY:] / STEPS_AN_HOUR
        short_kwh = (used_kwh - bought_kwh).clip(0)
        profit = (
            keys.retail_price * used_kwh
            - keys.planned_price * bought_kwh
            - self._spot[_STEPS_A_DAY:] * short_kwh
        )
        profit += keys.surplus_price * (bought_kwh - used_kwh).clip(0)
        return {"profit": profit.sum(), "energy_kwh": used_kwh.sum(), "reserve_kwh": short_kwh.sum()}

    def headline(self, means: Mapping[str, float]) -> str:
        scheme = self.keys.schemes[0]
        return " ".join(
            f"With {_PLANS[plan].lower()}, {_SCHEMES[scheme]} takes the day's profit from "
            f"{means[_key(plan, 'baseline', 'profit')]:,.0f} to "
            f"{means[_key(plan, scheme, 'profit')]:,.0f}, and "
            f"homes are up to {means[_key(plan, scheme, 'temperature_shift_c')]:.2f} °C warmer."
            for plan in self.keys.plans
        )

    def plots(self, runs: Sequence[Run]) -> list[Plot]:
        keys = self.keys
        hours = np.arange(_STEPS_A_DAY) / STEPS_AN_HOUR
        plots = [
            Plot(
                f"The load under {_PLANS[plan].lower()}",
                "The mean of the runs. What lies above the plan is bought at the spot price.",
                None,
                "kW",
                [
                    Line(_SCHEMES["baseline"], hours, mean_curve(runs, "baseline"), "baseline"),
                    *(Line(_SCHEMES[one], hours, mean_curve(runs, f"{plan}.{one}")) for one in keys.schemes),
                    Line("Planned supply", hours, mean_curve(runs, f"{plan}.supply"), "guide", steps=True),
                ],
            )
            for plan in keys.plans
        ]
        shifts = [
            Line(_SCHEMES[one], hours, mean_curve(runs, f"{keys.plans[0]}.{one}.shift"))
            for one in keys.schemes
        ]
        caption = (
            f"How much warmer the mean home is than with no signals, under {_PLANS[keys.plans[0]].lower()}."
        )
        return [
            *plots,
            Plot("What customers feel", caption, None, "°C", shifts),
            Plot(
                "The weather",
                "The temperature outside.",
                None,
                "°C",
                [Line("Outside", hours, self._outside_c[-_STEPS_A_DAY:])],
                from_zero=False,
            ),
            Plot(
                "The spot price",
                "What a shortfall costs.",
                None,
                "Per kWh",
                [Line("Spot", hours, self._spot[_STEPS_A_DAY:])],
            ),
        ]
