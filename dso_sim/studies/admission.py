"""Admission control for one kind of appliance: the reduction, the waits and the rebound."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, model_validator
from scipy.special import pdtrik

from dso_sim.programs.admission import Control, cap_for
from dso_sim.studies.model import Line, Plot, Run, StudyKeys, mean_curve
from dso_sim.studies.queueing import STARTS, Demand, mean_queue, model_wait_s, started_by
from dso_sim.studies.sources import Files
from dso_sim.yaml_types import LoadPower, Number, Span, TimeOfDay, TotalPower, seconds_of
from gateway.base import units
from gateway.base.fields import Power, between

MAX_USERS = 10_000_000
# The rebound is followed for this long.
_AFTER_S = 6 * 3600


def _parse_starts(raw: object) -> tuple[tuple[float, float], ...]:
    """Returns (hour, starts for each 100 users) pairs, from a pattern's name or a table by time of day."""
    if isinstance(raw, str) and raw in STARTS:
        return STARTS[raw]
    if not isinstance(raw, dict) or not raw:
        raise ValueError(
            f"choose {' or '.join(STARTS)}, or give the share of users that start after each time of day"
        )
    shares = {seconds_of(units.time_of_day(at)) / 3600: 100 * units.share(share) for at, share in raw.items()}
    if len(shares) < len(raw) or sum(shares.values()) > 500:
        raise ValueError("give each time of day once, and five starts a day for each user at most")
    return tuple(sorted(shares.items()))


def _parse_signed_share(raw: object) -> float:
    text = str(raw).strip()
    size = units.share(text.removeprefix("+").removeprefix("-"))
    if size > 1:
        raise ValueError("it must be from -100% to 100%")
    return -size if text.startswith("-") else size


class Keys(StudyKeys):
    REPLACES: ClassVar = {"cap": ("reduction", "reference", "power_sd", "epsilon")}

    users: int = Field(ge=1, le=MAX_USERS)
    reduction: TotalPower
    start: TimeOfDay
    duration: Annotated[float, between(units.duration_s, "1min", "12h")]
    reference: Literal["mean", "90th_percentile"]
    cap: int | None = Field(None, ge=0, le=10 * MAX_USERS)
    ramp_per_minute: Annotated[Number, Field(gt=0)] | None = None
    starts: Annotated[tuple[tuple[float, float], ...], PlainValidator(_parse_starts)]
    cycle: Annotated[float, between(units.duration_s, "10min", "12h")]
    power: LoadPower
    power_sd: Power
    epsilon: Annotated[float, between(units.share, "0.0001%", "50%")]
    rate_error: Annotated[float, PlainValidator(_parse_signed_share)]
    cycle_spread: Span

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cycle_spread > self.cycle - 60:
            raise ValueError("cycle_spread must be at least a minute shorter than the cycle")
        return self


def usual_w(keys: Keys) -> float:
    """Returns the power that the reduction is taken from: the forecast's, when control starts."""
    start = seconds_of(keys.start)
    running = Demand(keys.users, keys.starts).between(start - keys.cycle, start)
    if keys.reference != "mean" and running:
        running = ceil(pdtrik(0.9, running))
    return keys.power * running


def control_for(keys: Keys) -> Control:
    """Returns the control period, with the cap that is given or else the one that yields the reduction."""
    cap = keys.cap
    start = seconds_of(keys.start)
    if cap is None:
        if keys.reduction > usual_w(keys) + 1e-6:
            raise ValueError(
                f"{keys.users} users draw {usual_w(keys) / 1000:.0f} kW at {keys.start:%H:%M}, "
                f"so they cannot give up {keys.reduction / 1000:g} kW"
            )
        cap = cap_for(max(0.0, usual_w(keys) - keys.reduction), keys.power, keys.power_sd, keys.epsilon)
    return Control(
        cap, start, start + keys.duration, keys.cycle, keys.ramp_per_minute and keys.ramp_per_minute / 60
    )


class Admission:
    """Simulates the appliances second by second, with and without the cap."""

    title = "Admission control: capping the appliances that run at once"
    main_figures: Sequence[str] = ("cap", "mean_wait_min", "model_wait_min", "peak_after")
    labels: Mapping[str, str] = {
        "cap": "Cap, appliances",
        "mean_wait_min": "Mean wait until the end of control, simulated, min",
        "model_wait_min": "The same by the model, min",
        "waited_pct": "Users who wait at all, %",
        "p95_wait_min": "Whole wait, 95th percentile, min",
        "max_wait_min": "Whole wait, longest, min",
        "peak_during": "Most running during control",
        "peak_after": "Most running after control",
        "uncontrolled.peak": "No control: most running",
        "uncontrolled.at_end": "No control: running when control would end",
    }

    def __init__(self, keys: Keys, files: Files) -> None:
        self.keys = keys
        self.control = control_for(keys)
        self._demand = Demand(keys.users * (1 + keys.rate_error), keys.starts)
        self._model_min = model_wait_s(self._demand, self.control) / 60
        # From early enough that all that runs when control begins has been drawn.
        first = 60 * ((self.control.start - 3 * keys.cycle - keys.cycle_spread) // 60)
        self._seconds = np.arange(first, self.control.end + _AFTER_S)

    def run(self, rng: np.random.Generator) -> Run:
        control = self.control
        # Unless it says otherwise, each array has one value for each of these seconds.
        seconds = self._seconds
        expected = np.diff(self._demand.until(seconds), prepend=self._demand.until(seconds[0] - 1))
        arriving = rng.poisson(expected.clip(0))
        arrived = np.cumsum(arriving)
        # One for each appliance, in the order of arrival.
        cycles_s = np.rint(self.keys.cycle + self.keys.cycle_spread * rng.uniform(-1, 1, arrived[-1])).astype(
            np.int64
        )

        started, finished = started_by(arrived, cycles_s, control.cap_at(seconds))
        running = started - finished
        _, finished_uncontrolled = started_by(arrived, cycles_s, np.full(len(seconds), np.inf))
        uncontrolled = arrived - finished_uncontrolled

        after = seconds >= control.end
        figures = {
            "cap": control.cap,
            "model_wait_min": self._model_min,
            "peak_during": running[(seconds >= control.start) & ~after].max(),
            "peak_after": running[after].max(),
            "uncontrolled.peak": uncontrolled.max(),
            "uncontrolled.at_end": uncontrolled[after][0],
        }
        figures |= self._wait_figures(arriving, started)
        curves = {"running": running, "uncontrolled": uncontrolled, "queue": arrived - started}
        return Run(figures, {name: curve[::60].astype(np.float64) for name, curve in curves.items()})

    def _wait_figures(self, arriving: NDArray[np.int64], started: NDArray[np.int64]) -> dict[str, float]:
        """Returns the waits of the appliances that arrive while the cap holds, if there are any."""
        control = self.control
        arrival_s = np.repeat(self._seconds, arriving)
        counted = np.flatnonzero((arrival_s >= control.start - control.cycle_s) & (arrival_s < control.end))
        if not len(counted):
            return {}
        # First come, first served: appliance n starts in the second in which more than n have started.
        start_s = self._seconds[0] + np.searchsorted(started, counted, side="right")
        waits_min = (start_s - arrival_s[counted]) / 60
        return {
            "mean_wait_min": np.mean(np.minimum(start_s, control.end) - arrival_s[counted]) / 60,
            "waited_pct": 100 * np.mean(waits_min > 0),
            "p95_wait_min": np.percentile(waits_min, 95),
            "max_wait_min": waits_min.max(),
        }

    def headline(self, means: Mapping[str, float]) -> str:
        keys = self.keys
        return (
            f"With at most {self.control.cap:,} machines of {keys.users:,} users running for "
            f"{keys.duration / 60:g} minutes from {keys.start:%H:%M}, the mean wait is "
            f"{means.get('mean_wait_min', 0):.1f} minutes. Afterwards up to {means['peak_after']:,.0f} "
            "run at once; "
            f"with no control the peak is {means['uncontrolled.peak']:,.0f}."
        )

    def plots(self, runs: Sequence[Run]) -> list[Plot]:
        control = self.control
        mw = self.keys.power / 1e6
        shown = self._seconds[::60] >= control.start - 2 * control.cycle_s
        hours = self._seconds[::60][shown] / 3600
        free, running, queue = (
            mean_curve(runs, name)[shown] for name in ("uncontrolled", "running", "queue")
        )
        moments = np.linspace(control.start - control.cycle_s, control.end, 60)
        model = np.array([mean_queue(self._demand, control, at) for at in moments])
        cap = Line(
            "Cap", np.array([control.start, control.end]) / 3600, np.full(2, control.cap * mw), "guide"
        )
        return [
            Plot(
                "The appliances' load",
                "Control begins one cycle early, so that the cap holds from the start. Then those that "
                "waited run.",
                None,
                "MW",
                [
                    Line("No control", hours, free * mw, "baseline"),
                    Line("Admission", hours, running * mw),
                    cap,
                ],
            ),
            Plot(
                "Machines that wait",
                "The mean of the runs, and the queueing model.",
                None,
                "Machines",
                [Line("Simulated", hours, queue), Line("Model", moments / 3600, model, "guide")],
            ),
        ]
