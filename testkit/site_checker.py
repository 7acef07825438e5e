"""Random shared sites, hostile operators, and the judge of both. This imports nothing from the gateway.

Times are in seconds from the start, and limits are given for slots of five minutes.
"""

import random
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import lil_matrix

HOUR, SLOT_S, VOLTS = 3600, 300, 230
MARGIN_S = 900


@dataclass(frozen=True)
class Visit:
    name: str
    # The phases that its charger is wired to, from 0, and whether the config says so.
    lines: tuple[int, ...]
    are_lines_given: bool
    max_a: int
    policy: str
    priority: int
    arrives: float
    deadline: float
    energy_wh: float

    def watts(self, amps):
        return amps * VOLTS * len(self.lines)

    def gain_w(self, amps):
        """The default car of docs/charging.md."""
        return max(0.0, 0.94 * self.watts(amps) - 240)


@dataclass(frozen=True)
class Site:
    visits: tuple[Visit, ...]
    feed_a: float
    unbalanced_a: float | None
    max_w: float
    min_w: float
    # The operator may withhold as much as the deepest cut for this long a day. With 0 there is no operator.
    reduction_s: float

    @property
    def slots(self):
        return int(max(visit.deadline for visit in self.visits) // SLOT_S) + 1

    @property
    def budget_ws(self):
        return (self.max_w - self.min_w) * self.reduction_s


def any_site(rng, count, is_mixed=True, all_at_once=False):
    """Its cars ask for anything from little to too much."""
    visits = []
    are_lines_given = rng.random() < 0.6
    policies = rng.choice([["threshold"], ["cheapest"], ["threshold", "fastest", "cheapest"]])
    has_priorities = not all_at_once and rng.random() < 0.3
    for number in range(count):
        phases = rng.choice([1, 1, 2, 3, 3, 3]) if is_mixed else 3
        first = rng.randrange(3)
        arrives = 0 if all_at_once or rng.random() < 0.5 else rng.randrange(0, 5 * HOUR, SLOT_S)
        visit = Visit(
            name=f"car{number}",
            lines=tuple((first + line) % 3 for line in range(phases)),
            are_lines_given=are_lines_given or all_at_once,
            max_a=rng.choice([16, 16, 16, 32]) if is_mixed else 16,
            policy=rng.choice(policies),
            priority=rng.randrange(2) if has_priorities else 0,
            arrives=arrives,
            deadline=arrives + rng.randrange(5 * HOUR, 13 * HOUR, SLOT_S),
            energy_wh=0.0,
        )
        visits.append(replace(visit, energy_wh=visit.gain_w(16) * rng.uniform(0.1, 3.5)))
    feed_a = rng.choice([amps for amps in (16, 20, 25, 32, 50, 63) if 3 * count <= amps <= 16 + 12 * count])
    max_w = 3 * VOLTS * feed_a * rng.choice([1, 1, 0.8, 1.3])
    return Site(
        visits=tuple(visits),
        feed_a=feed_a,
        unbalanced_a=rng.choice([None, None, 20]) if is_mixed else None,
        max_w=max_w,
        min_w=rng.choice([0, 0, 0.3 * max_w]),
        reduction_s=rng.choice([0, HOUR, HOUR, 2 * HOUR]),
    )


def hostile_limits(rng, site):
    """Returns the allowed power in each slot. All that the night withholds is within one budget."""
    hairs_w = [3 * VOLTS * amps - 1 for amps in (6, 6, 6, 16, 22, 32, 38)]
    levels_w = [max(site.min_w, level) for level in (0, *hairs_w) if level < site.max_w]
    style = rng.choice(["anywhere", "before a deadline", "before a deadline", "at the start"])
    slot = 0
    if style == "before a deadline":
        lasts_s = site.reduction_s * rng.uniform(1, 2)
        slot = max(
            0, int((rng.choice(site.visits).deadline - MARGIN_S - lasts_s) // SLOT_S) - rng.randrange(12)
        )
    # It costs almost nothing to stay a hair under the maximum all night.
    idle_w = site.max_w - rng.choice([0, 1]) if site.reduction_s else site.max_w
    allowed_w = [idle_w] * site.slots
    left_ws = site.budget_ws - (site.max_w - idle_w) * SLOT_S * site.slots
    while slot < site.slots:
        level_w = rng.choice(levels_w)
        for _ in range(rng.choice([1, 3, 12, 60])):
            cost_ws = (site.max_w - level_w) * SLOT_S
            if slot < site.slots and cost_ws <= left_ws:
                allowed_w[slot] = level_w
                left_ws -= cost_ws
            slot += 1
        slot += rng.choice([0, 1, 2, 20]) if style == "anywhere" else rng.choice([0, 0, 1])
    assert sum(site.max_w - watts for watts in allowed_w) * SLOT_S <= site.budget_ws + 1e-6
    return allowed_w


def most_that_fits(site, allowed_w):
    """Returns by how much all energies could be multiplied, for a planner who knows the limits in advance.

    That planner mixes any currents, also below 6 A, pauses at will and loses no more than flat out.
    """
    edges = {0, *(int((visit.deadline - MARGIN_S) // SLOT_S) for visit in site.visits)}
    edges |= {int(visit.arrives // SLOT_S) for visit in site.visits}
    edges |= {slot for slot in range(1, max(edges)) if allowed_w[slot] != allowed_w[slot - 1]}
    edges = sorted(edges)
    cars, spans = len(site.visits), len(edges) - 1
    rows = lil_matrix((7 * spans + cars, cars * spans + 1))
    most, bounds = np.zeros(rows.shape[0]), []
    for car, visit in enumerate(site.visits):
        rows[7 * spans + car, -1] = visit.energy_wh
        for span in range(spans):
            start, end = edges[span] * SLOT_S, edges[span + 1] * SLOT_S
            column = car * spans + span
            can_charge = visit.arrives <= start and end <= visit.deadline - MARGIN_S
            fits = allowed_w[edges[span]] >= visit.watts(6)
            bounds.append((0, visit.max_a if can_charge and fits else 0))
            rows[7 * span, column] = visit.watts(1)
            for line in visit.lines:
                rows[7 * span + 1 + line, column] = 1
                rows[7 * span + 4 + line, column] = 1 if len(visit.lines) < 3 else 0
            rows[7 * spans + car, column] = -visit.gain_w(visit.max_a) / visit.max_a * (end - start) / HOUR
            most[7 * span : 7 * span + 7] = [
                allowed_w[edges[span]],
                *[site.feed_a] * 3,
                *[site.unbalanced_a or 1e6] * 3,
            ]
    best = linprog([0] * (cars * spans) + [-1], A_ub=rows.tocsr(), b_ub=most, bounds=[*bounds, (0, None)])
    return best.x[-1]


def worst_cases(site):
    """Yields the signals that spend the whole budget at once, on stopping every car or on the deepest cut."""
    yield [site.max_w] * site.slots
    for level_w in {max(site.min_w, level) for level in (0, 3 * VOLTS * 6 - 1)} if site.reduction_s else ():
        slots = int(site.budget_ws / (site.max_w - level_w) // SLOT_S)
        yield [level_w] * slots + [site.max_w - 1] * site.slots


def scaled(site, factor):
    return replace(site, visits=tuple(replace(one, energy_wh=one.energy_wh * factor) for one in site.visits))


@dataclass
class Judge:
    """Watches the currents and what is said of each car, and lists what breaks a rule."""

    site: Site
    allowed_w: list[float]
    faults: list[str] = field(default_factory=list)
    energy_wh: dict[str, float] = field(default_factory=dict)
    ready_at: dict[str, float] = field(default_factory=dict)
    pauses: dict[str, int] = field(default_factory=dict)
    # By car: the time that it was last guaranteed, or None if it was last at risk.
    guaranteed_by: dict[str, float | None] = field(default_factory=dict)
    _amps: dict[str, float] = field(default_factory=dict)

    def flows(self, start, end, amps_by_car):
        visits = [visit for visit in self.site.visits if visit.name in amps_by_car]
        if (
            sum(visit.watts(amps_by_car[visit.name]) for visit in visits)
            > self.allowed_w[int(start // SLOT_S)] + 1e-3
        ):
            self.faults.append(f"{start:.0f}: above the limit")
        for line in range(3):
            on_it = [(visit, amps_by_car[visit.name]) for visit in visits if line in visit.lines]
            if sum(amps for _, amps in on_it) > self.site.feed_a + 1e-6:
                self.faults.append(f"{start:.0f}: above the feed")
            if (
                sum(amps for one, amps in on_it if len(one.lines) < 3)
                > (self.site.unbalanced_a or 1e6) + 1e-6
            ):
                self.faults.append(f"{start:.0f}: above the imbalance")
        for visit in visits:
            name, amps = visit.name, amps_by_car[visit.name]
            self.pauses[name] = self.pauses.get(name, 0) + (
                not amps and bool(self._amps.get(name)) and name not in self.ready_at
            )
            self._amps[name] = amps
            self.energy_wh[name] = self.energy_wh.get(name, 0.0) + visit.gain_w(amps) * (end - start) / HOUR
            if self.energy_wh[name] >= visit.energy_wh - 0.1:
                self.ready_at.setdefault(name, end)
            elif (by := self.guaranteed_by.get(name)) is not None and by < end:
                self.faults.append(f"{name} was not ready by {by:.0f}")

    def hears(self, at, name, guaranteed_by, cause):
        """`cause` is None, or a code and the charger that it names."""
        before = self.guaranteed_by.get(name)
        self.guaranteed_by[name] = guaranteed_by
        if before is None or (guaranteed_by is not None and guaranteed_by <= before):
            return
        have_just_come = {visit.name for visit in self.site.visits if visit.arrives == at}
        if cause is None or cause[0] != "new_car" or cause[1] not in have_just_come:
            self.faults.append(
                f"{at:.0f}: {name} moved from {before} to {guaranteed_by}, with the cause {cause}"
            )

    @property
    def late(self):
        return [
            one.name for one in self.site.visits if self.ready_at.get(one.name, np.inf) > one.deadline + 1
        ]


def any_case(seed, count):
    rng = random.Random(f"{seed}/{count}")
    site = any_site(rng, count)
    allowed_w = hostile_limits(rng, site)
    # Mostly near the most that fits, where it is hardest to say who is safe.
    load = rng.choice([0.4, 0.6, 0.7, 0.8, 0.9, 1.2])
    return scaled(site, load * most_that_fits(site, allowed_w)), allowed_w


def feasible_case(seed, count, is_mixed, load):
    """Its cars ask for that share of the most that fits in the worst case, and under its own limits."""
    rng = random.Random(f"{seed}/{count}")
    site = any_site(rng, count, is_mixed, all_at_once=True)
    allowed_w = hostile_limits(rng, site)
    most = min(most_that_fits(site, signal) for signal in (allowed_w, *worst_cases(site)))
    return scaled(site, load * most), allowed_w
