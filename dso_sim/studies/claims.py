"""Each paper's figures beside ours."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any

from dso_sim.studies.scenario import Scenario, load_scenario
from dso_sim.studies.summary import Estimate
from gateway.base.document import read_document

# A paper's figure comes from one run or a plot. It differs if it is this far beyond our interval.
_RELATIVE_TOLERANCE = 0.025
_QUICK_SHARE_OF_RUNS = 0.1


@dataclass(frozen=True)
class Case:
    """One scenario of claims.yaml."""

    name: str
    scenario: Scenario
    # Each is: our key, the paper's value, the reference's value, its tolerance, and perhaps why we differ.
    figures: Sequence[Sequence[str | None]]
    # If it names another case, the figures are the change in % from that one's.
    against: str | None


@dataclass(frozen=True)
class Comparison:
    """One of our figures beside the paper's and the reference implementation's. The fields are JSON keys."""

    study: str
    scenario: str
    key: str
    figure: str
    paper: str | None
    ours: float
    ci95: float | None
    agrees: bool | None
    why: str | None
    reference: str | None
    tolerance: float | None
    meets_reference: bool | None


def load_cases(studies: Sequence[str], quick: bool) -> list[Case]:
    listed: Any = read_document(Path(__file__).with_name("claims.yaml")).root
    cases = []
    for study in studies:
        for case in listed[study]:
            runs = ceil(int(case["runs"]) * (_QUICK_SHARE_OF_RUNS if quick else 1))
            scenario = load_scenario(study, case.get("set", {}) | {"runs": str(runs)})
            cases.append(Case(case["scenario"], scenario, case["figures"], case.get("against")))
    return cases


def compare(case: Case, found: Mapping[str, Mapping[str, Estimate]]) -> Iterator[Comparison]:
    """Yields a comparison for each of the case's figures. `found` has every case's estimates, by its name."""
    for key, paper, reference, tolerance, *why in case.figures:
        ours = found[case.name][str(key)]
        label = case.scenario.study.labels[str(key)]
        if case.against:
            ours = _change_pct(ours, found[case.against][str(key)])
            label = "The mean wait grows by, %"
        agrees = None if paper is None else _agrees(paper, ours)
        yield Comparison(
            study=case.scenario.keys.study,
            scenario=case.name,
            key=str(key),
            figure=label,
            paper=paper,
            ours=ours.mean,
            ci95=ours.margin,
            agrees=agrees,
            why=next(iter(why), "the cause is not known") if agrees is False else None,
            reference=reference,
            tolerance=float(tolerance) if tolerance else None,
            meets_reference=_meets(reference, tolerance, ours.mean),
        )


def _change_pct(ours: Estimate, base: Estimate) -> Estimate:
    margin = 100 * ((ours.margin or 0) ** 2 + (base.margin or 0) ** 2) ** 0.5 / base.mean
    return Estimate(100 * (ours.mean / base.mean - 1), margin)


def _meets(reference: str | None, tolerance: str | None, ours: float) -> bool | None:
    """Returns whether our figure is within the reference's tolerance or bound, or None if it has neither."""
    if reference and reference[0] in "<>":
        return _agrees(reference, Estimate(ours, None))
    return abs(ours - float(reference)) <= float(tolerance) if reference and tolerance else None


def _agrees(paper: str, ours: Estimate) -> bool:
    """Returns whether our estimate fits the paper's figure, which is a number or a bound like `< 20`."""
    value = float(paper.lstrip("<> "))
    margin = ours.margin or 0.0
    if paper[0] in "<>":
        return ours.mean - margin < value if paper[0] == "<" else ours.mean + margin > value
    return abs(ours.mean - value) <= margin + _RELATIVE_TOLERANCE * value
