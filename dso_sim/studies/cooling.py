"""Section V of the PDR paper: air conditioners on thermostats, with and without signals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dso_sim.programs import pdr
from dso_sim.programs.forecast import Floats
from gateway.core.programs.broadcasts import Scheme
from gateway.core.programs.pdr import PdrTerms

STEP_S = 300
STEPS_AN_HOUR = 3600 // STEP_S


@dataclass(frozen=True)
class Houses:
    """The thermal model's constants. Each array has one value for each house."""

    set_point_c: Floats
    dead_band_c: Floats
    # What is left after a step of the gap to the temperature that it tends to.
    inertia: Floats
    # How far the machine can cool below the outside.
    cooling_c: Floats
    electric_kw: Floats
    noise_c: Floats
    # The share of a step for which it still follows the signal before.
    lateness: Floats


@dataclass(frozen=True)
class HouseStates:
    """Each house's temperature, and whether its thermostat asks for cooling."""

    inside_c: Floats
    on: NDArray[np.bool_]
    # Of its full power, in the step before.
    duty: Floats


@dataclass(frozen=True)
class SignalGroup:
    """The houses of one class, which get the same signal, and their opt-out rules if they have any."""

    houses: slice
    rules: PdrTerms | None


def advance_temperatures(houses: Houses, states: HouseStates, outside_c: float, noise: Floats) -> HouseStates:
    """Returns the temperatures and the thermostats one step later (Eq. 5)."""
    tends_to_c = outside_c - states.duty * houses.cooling_c
    inside_c = tends_to_c + houses.inertia * (states.inside_c - tends_to_c) + houses.noise_c * noise
    above_c = inside_c - houses.set_point_c
    # Within its dead band, a thermostat stays as it is.
    on = np.where(np.abs(above_c) > houses.dead_band_c / 2, above_c > 0, states.on)
    return HouseStates(inside_c, on, states.duty)


def draw_power(houses: Houses, states: HouseStates, shares: Floats | float) -> tuple[HouseStates, float]:
    """Runs each machine that is on at its share. Returns the new states, and the step's total in kW."""
    duty = np.where(states.on, shares, 0.0)
    load_kw = houses.electric_kw @ (duty + houses.lateness * (states.duty - duty))
    return replace(states, duty=duty), float(load_kw)


class Signaller:
    """The operator of one scheme. As in the paper, it knows what each machine would draw."""

    def __init__(self, houses: Houses, groups: Sequence[SignalGroup], scheme: Scheme, q: int) -> None:
        self._houses = houses
        self._groups = groups
        self._scheme = scheme
        self._q = q
        self._opt_outs = [_opt_outs_for(group) for group in groups]

    @property
    def out_count(self) -> int:
        return sum(int(opt_outs.out.sum()) for opt_outs in self._opt_outs if opt_outs)

    def shares(self, states: HouseStates, prices: pdr.Prices, supply_kw: float, uniform: Floats) -> Floats:
        """Chooses each class's signal, and returns the share of full power that each house then draws."""
        houses = self._houses
        shares = []
        # Those that follow late are bound by the signal before.
        supply_kw -= float(houses.electric_kw @ (houses.lateness * states.duty))
        open_kw = states.on * houses.electric_kw * (1 - houses.lateness)
        pairs = list(zip(self._groups, self._opt_outs, strict=True))
        classes = [self._to_load_class(open_kw[group.houses], opt_outs) for group, opt_outs in pairs]
        for (group, opt_outs), z in zip(pairs, pdr.decide(classes, prices, supply_kw).z, strict=True):
            drawn = pdr.shares(self._scheme, z, self._q, uniform[group.houses])
            shares.append(opt_outs.grant(drawn) if opt_outs else drawn)
        return np.concatenate(shares)

    def _to_load_class(self, known_kw: Floats, opt_outs: pdr.OptOuts | None) -> pdr.LoadClass:
        """Returns a class of equal loads with the same sum and sum of squares as these.

        The operator knows the loads, so the only chance left is in how each responds to the signal.
        """
        total_kw = max(1e-9, float(known_kw.sum()))
        each_kw = max(1e-9, float(known_kw @ known_kw) / total_kw)
        out = float(known_kw @ opt_outs.out) / total_kw if opt_outs else 0.0
        return pdr.LoadClass(self._scheme, total_kw / each_kw, each_kw, 0.0, self._q, min(1.0, out))


def _opt_outs_for(group: SignalGroup) -> pdr.OptOuts | None:
    if group.rules is None:
        return None
    rules = group.rules
    count = group.houses.stop - group.houses.start
    return pdr.OptOuts(count, rules.max_in_a_row, rules.min_share, rules.periods)
