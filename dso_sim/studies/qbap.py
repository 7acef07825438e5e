"""The evening peak of home charging under QBAP, beside MCAP, no control and the bound."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy

import numpy as np
from scipy.special import ndtri

from dso_sim.programs.adaptive import AdaptiveQuota
from dso_sim.programs.forecast import Floats, Forecast, normal_arrivals
from dso_sim.studies import feeder
from dso_sim.studies.feeder import NEVER, Cars, Policy, Powers, Street
from dso_sim.studies.model import Line, Plot, Role, Run, mean_curve
from dso_sim.studies.peak_bound import least_peaks_kw
from dso_sim.studies.qbap_keys import Keys
from dso_sim.studies.sources import Files
from dso_sim.studies.steady import variances_kw2
from dso_sim.yaml_types import seconds_after, seconds_of

_POLICY_NAMES = {"qbap": "QBAP", "adaptive": "Adaptive quota", "mcap": "MCAP"}
_FIGURE_LABELS = {
    "peak_reduction_pct": "peak reduction, %",
    "peak_mw": "peak, MW",
    "mean_delay_min": "a charge takes longer, mean, min",
    "max_delay_min": "a charge takes longer, most, min",
    "max_interruptions": "times that one car is held back, most",
    "full_pct": "cars full by the ready time, %",
    "left_short_pct": "cars that leave short for it, %",
    "breaches": "homes whose contract is broken",
}
_QUANTILES = (np.arange(1000) + 0.5) / 1000
_SHORT_KWH = 0.01
_SHARE_WORTH_A_NOTE = 0.002
# Plots leave out the hours in which the cars draw less than this share of their peak.
_WORTH_SHOWING = 0.005
_MOST_BASE_DAYS = 400


def _key(policy: str, figure: str) -> str:
    return figure if policy == "qbap" else f"{policy}.{figure}"


class Qbap:
    """Draws a feeder's cars and base load, and steps them through the day under each policy."""

    title = "QBAP: shaving the evening peak of home charging"
    main_figures: Sequence[str] = (
        "peak_reduction_pct",
        "adaptive.peak_reduction_pct",
        "bound.peak_reduction_pct",
        "mean_delay_min",
    )
    labels: Mapping[str, str] = {
        "uncontrolled.peak_mw": "No control: peak, MW",
        "uncontrolled.full_pct": "No control: cars full by the ready time, %",
        "quota": "QBAP: quota, homes",
        **{
            _key(one, key): f"{name}: {text}"
            for one, name in _POLICY_NAMES.items()
            for key, text in _FIGURE_LABELS.items()
        },
        "bound.peak_reduction_pct": "Clairvoyant bound: peak reduction, %",
        "bound.tight_pct": "Clairvoyant bound: counting the last step's energy, %",
        "steady_variance_kw2.mcap": "Steady arrivals: variance under MCAP, kW²",
        "steady_variance_kw2.mcap_theory": "Steady arrivals: the same in theory",
        "steady_variance_kw2.binary": "Steady arrivals: variance under one deep cut, kW²",
        "steady_variance_kw2.binary_theory": "Steady arrivals: the same in theory",
    }

    def __init__(self, keys: Keys, files: Files) -> None:
        self.keys = keys
        self._step_h = keys.step / 3600
        self.terms = terms = keys.terms()
        self._charges = files.charges(keys.charges, keys.start) if keys.charges else None
        self._base_days_kw = None
        if keys.base_load:
            edges_s = keys.step * np.arange(terms.steps + 1.0)
            days_kw = files.days(keys.base_load, "power", keys.start, edges_s, _MOST_BASE_DAYS)
            if outside := np.mean((days_kw < 0) | (days_kw > terms.min_kw)):
                files.notes.append(
                    f"base_load: {outside:.2%} of its steps are clipped to the range from 0 to min_power, "
                    "as the contract assumes"
                )
            self._base_days_kw = days_kw.clip(0, terms.min_kw).T.astype(np.float32)
        if 0 < keys.max_reduction < keys.step:
            files.notes.append("max_reduction is shorter than a step, so QBAP can throttle nobody")
        if keys.cars and not self._charges and seconds_after(keys.start, keys.arrival) >= keys.duration:
            raise ValueError("the cars arrive after the study has ended: change arrival, start or duration")
        files.notes += self._notes_on_time_span()

    def _notes_on_time_span(self) -> list[str]:
        """Returns a warning for each end of the study that cuts charges off, judged by a sample."""
        sample = copy(self)
        sample.keys = self.keys.model_copy(update={"homes": 10_000, "cars": 1.0})
        cars = sample.cars(np.random.default_rng(0))
        terms = self.terms
        ends = np.minimum(cars.arrival + cars.need / terms.charger_kw + terms.budget_steps, cars.departure)
        early = 0.0 if self._charges else np.mean(cars.arrival == 0)
        late = np.mean(ends > terms.steps)
        notes = []
        if early > _SHARE_WORTH_A_NOTE:
            notes.append(
                f"{early:.1%} of the cars come before the start, and begin together: set an earlier 'start'"
            )
        if late > _SHARE_WORTH_A_NOTE:
            notes.append(
                f"{late:.1%} of the charges may outlast the study, and then count as less delayed: set a "
                "longer 'duration'"
            )
        return notes

    def with_detection(self, detection: str) -> "Qbap":
        """Returns the study of the same homes with that detection, and with nothing to compare."""
        other = copy(self)
        other.keys = self.keys.model_copy(update={"detection": detection, "compare": ()})
        other.terms = other.keys.terms()
        return other

    def run(self, rng: np.random.Generator) -> Run:
        keys = self.keys
        terms = self.terms
        cars = self.cars(rng)
        base_kw, streets = feeder.simulate(terms, cars, self.base_loads_kw(rng), self._policies(cars))
        uncontrolled = streets.pop("uncontrolled")
        uncontrolled_peak_kw = max(1e-9, float((base_kw + uncontrolled.cars_kw).max()))
        figures = {
            "uncontrolled.peak_mw": uncontrolled_peak_kw / 1000,
            "uncontrolled.full_pct": self._full_pct(cars, uncontrolled),
        }
        curves = {"base": base_kw, "uncontrolled": base_kw + uncontrolled.cars_kw}
        for name, street in streets.items():
            load_kw = base_kw + street.cars_kw
            # For each car, how many steps longer its charge takes than with no control.
            delays = (street.charging_steps - uncontrolled.charging_steps)[cars.need > 0]
            own = {
                "peak_reduction_pct": 100 * (1 - load_kw.max() / uncontrolled_peak_kw),
                "peak_mw": load_kw.max() / 1000,
                "mean_delay_min": 60 * self._step_h * delays.sum() / max(1, len(delays)),
                "max_delay_min": 60 * self._step_h * delays.max(initial=0),
                "full_pct": self._full_pct(cars, street),
                "breaches": int(street.audit.breached.sum()),
            }
            if self._charges:
                lost_kwh = (street.missing - uncontrolled.missing) * self._step_h
                left_short = (cars.departure <= terms.steps) & (lost_kwh > _SHORT_KWH)
                own["left_short_pct"] = 100 * left_short.sum() / max(1, len(delays))
            if name != "mcap":
                own["max_interruptions"] = int(street.interruptions.max())
            figures |= {_key(name, figure): value for figure, value in own.items()}
            delayed_at_most = np.cumsum(np.bincount(delays, minlength=terms.steps + 1)) / max(1, len(delays))
            curves |= {name: load_kw, f"{name}.limited": street.limited, f"{name}.delays": delayed_at_most}
        if keys.quota_homes is not None:
            figures["quota"] = keys.quota_homes
        if "bound" in keys.compare:
            least_kw, tight_kw = least_peaks_kw(terms, cars, base_kw)
            figures["bound.peak_reduction_pct"] = 100 * (1 - least_kw / uncontrolled_peak_kw)
            figures["bound.tight_pct"] = 100 * (1 - tight_kw / uncontrolled_peak_kw)
            curves["bound"] = np.full(terms.steps, least_kw)
        if "mcap" in keys.compare and not self._charges:
            need_steps = min(float(self._need_steps().mean()), terms.window_steps)
            steady = variances_kw2(terms, need_steps, keys.homes * keys.cars * self._step_h / 24, rng)
            figures |= {f"steady_variance_kw2.{name}": value for name, value in steady.items()}
        return Run(figures, curves)

    def cars(self, rng: np.random.Generator) -> Cars:
        """Draws each home's car, from the recorded charges or from the scenario's distributions."""
        keys = self.keys
        homes = self.keys.homes
        if self._charges:
            # Each recorded charge once, before any comes again.
            rows = np.resize(rng.permutation(len(self._charges.stay_s)), homes)
            arrival_s = self._charges.arrival_s[rows]
            need_kwh = self._charges.energy_kwh[rows]
            departure = np.floor((arrival_s + self._charges.stay_s[rows]) / keys.step)
        else:
            arrival_s = rng.normal(seconds_after(keys.start, keys.arrival), keys.arrival_sd, homes)
            need_kwh = rng.uniform(*keys.need, homes) / 1000
            departure = np.full(homes, NEVER)
        need_kwh[round(keys.cars * homes) :] = 0
        return Cars(
            np.ceil(arrival_s / keys.step).clip(0, NEVER).astype(np.int16),
            departure.clip(0, NEVER).astype(np.int16),
            (need_kwh / self._step_h).astype(np.float32),
        )

    def base_loads_kw(self, rng: np.random.Generator) -> Iterator[Powers]:
        """Yields each step's base load by home: from a recorded day for each, or drawn anew in every step."""
        keys = self.keys
        if self._base_days_kw is not None:
            days = rng.integers(self._base_days_kw.shape[1], size=keys.homes)
            yield from (step[days] for step in self._base_days_kw)
            return
        for _ in range(self.terms.steps):
            loads = rng.standard_normal(keys.homes, dtype=np.float32)
            loads *= keys.base_sd / 1000
            loads += keys.base_mean / 1000
            yield loads.clip(0, self.terms.min_kw, out=loads)

    def forecast(self) -> Forecast:
        """Returns what the operator expects: the scenario's distributions, or the key `forecast` where given.

        It never sees a run's own cars.
        """
        keys = self.keys
        terms = self.terms
        belief = self.keys.forecast
        cars = keys.homes * (keys.cars if belief.cars is None else belief.cars)
        if self._charges and belief.arrival is None:
            begins = np.ceil(self._charges.arrival_s / keys.step).astype(np.intp)
            arrivals = cars / len(begins) * np.bincount(begins, minlength=terms.steps)[: terms.steps]
        else:
            mean_s = seconds_after(keys.start, belief.arrival or keys.arrival)
            sd_s = keys.arrival_sd if belief.arrival_sd is None else belief.arrival_sd
            arrivals = normal_arrivals(cars, mean_s / keys.step, sd_s / keys.step, terms.steps)
        if self._base_days_kw is None:
            sample_kw = (keys.base_mean + keys.base_sd * ndtri(_QUANTILES)) / 1000
            base_kw = np.full(terms.steps, sample_kw.clip(0, terms.min_kw).mean())
        else:
            base_kw = self._base_days_kw.mean(axis=1, dtype=np.float64)
        # On the meter, a throttled car takes what the house leaves of the minimum.
        trickle_kw = 0.0 if terms.epsilon_kw is None else terms.min_kw + terms.epsilon_kw - base_kw.mean()
        trickle = min(0.99, float(trickle_kw) / terms.charger_kw)
        base_load = keys.homes * base_kw / terms.charger_kw
        return Forecast(keys.step, arrivals.astype(np.float64), self._need_steps(), base_load, trickle)

    def _need_steps(self) -> Floats:
        """Returns 1,000 quantiles of the cars' missing energy, in steps at full power."""
        step_kwh = self.terms.charger_kw * self._step_h
        if self._charges is None:
            return np.asarray(np.quantile(self.keys.need, _QUANTILES) / 1000 / step_kwh)
        needs = np.minimum(self._charges.energy_kwh / step_kwh, self._charges.stay_s / self.keys.step)
        return np.asarray(np.quantile(needs, _QUANTILES))

    def _policies(self, cars: Cars) -> dict[str, Policy | None]:
        keys = self.keys
        terms = self.terms

        def with_quota(quota: int | None) -> Policy:
            own = AdaptiveQuota(self.forecast(), terms.whole_budget_steps) if quota is None else quota
            return feeder.Qbap(terms, keys.homes, own)

        policies = {
            "uncontrolled": None,
            "qbap": with_quota(keys.quota_homes),
        }
        if "adaptive" in keys.compare and keys.quota != "auto":
            policies["adaptive"] = with_quota(None)
        if "mcap" in keys.compare:
            policies["mcap"] = feeder.Mcap(terms, cars)
        return policies

    def _full_pct(self, cars: Cars, street: Street) -> float:
        """Returns the share of the cars that are full by the ready time, of those that arrive before it."""
        ready_step = (seconds_after(self.keys.start, self.keys.ready_by) or 86400) // self.keys.step
        due = (cars.need > 0) & (cars.arrival < ready_step)
        late = due & ((street.missing > 0) | (cars.arrival + street.charging_steps > ready_step))
        return float(100 - 100 * late.sum() / max(1, due.sum()))

    def headline(self, means: Mapping[str, float]) -> str:
        name = (
            "The adaptive quota" if self.keys.quota == "auto" else f"QBAP with a quota of {means['quota']:,}"
        )
        return (
            f"{name} takes the peak of {self.keys.homes:,} homes from {means['uncontrolled.peak_mw']:.4g} "
            "MW to "
            f"{means['peak_mw']:.4g} MW, a reduction of {means['peak_reduction_pct']:.1f}%. A charge takes "
            f"{means['mean_delay_min']:.0f} minutes longer on average, and {means['max_delay_min']:.0f} "
            "at most."
        )

    def plots(self, runs: Sequence[Run]) -> list[Plot]:
        keys = self.keys
        names = {one: name for one, name in _POLICY_NAMES.items() if one in runs[0].curves}
        if keys.quota == "auto":
            names["qbap"] = _POLICY_NAMES["adaptive"]
        highest_kw = np.max([mean_curve(runs, one) for one in ("uncontrolled", *names)], axis=0)
        cars_kw = highest_kw - mean_curve(runs, "base")
        busy = np.flatnonzero(cars_kw >= _WORTH_SHOWING * cars_kw.max())
        shown = slice(busy[0], busy[-1] + 1)
        later = slice(self.terms.whole_budget_steps + 3)
        hours = (seconds_of(keys.start) / 3600 + self._step_h * np.arange(self.terms.steps))[shown]
        minutes = keys.step / 60 * np.arange(self.terms.steps + 1)[later]

        def load(label: str, curve: str, role: Role = "result") -> Line:
            return Line(label, hours, mean_curve(runs, curve)[shown] / 1000, role)

        loads = [
            load("No control", "uncontrolled", "baseline"),
            *(load(name, one) for one, name in names.items()),
        ]
        if "bound" in keys.compare:
            loads.append(load("Lowest possible peak", "bound", "guide"))
        limited = [
            Line(name, hours, mean_curve(runs, f"{one}.limited")[shown]) for one, name in names.items()
        ]
        delays = [
            Line(name, minutes, 100 * mean_curve(runs, f"{one}.delays")[later], steps=True)
            for one, name in names.items()
        ]
        return [
            Plot(
                "The feeder's load",
                "Homes and cars together, as the mean of the runs.",
                None,
                "MW",
                loads,
                from_zero=False,
            ),
            Plot(
                "Cars held back", "QBAP all but stops some cars; MCAP slows them all.", None, "Cars", limited
            ),
            Plot(
                "What customers feel",
                "The share of the charges that end no more than this much later than with no control.",
                "Minutes later",
                "Charges, %",
                delays,
            ),
        ]
