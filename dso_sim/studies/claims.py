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
_ALIKE = 0.025
_QUICK = 0.1


@dataclass(frozen=True)
class Case:
    name: str
    scenario: Scenario
    figures: Sequence[Sequence[str | None]]
    # The figures are the change in % from those of that case.
    against: str | None


def cases(studies: Sequence[str], quick: bool) -> list[Case]:
    listed: Any = read_document(Path(__file__).with_name("claims.yaml")).root
    return [
        Case(
            case["scenario"],
            load_scenario(study, case.get("set", {}) | {"runs": str(runs)}),
            case["figures"],
            case.get("against"),
        )
        for study in studies
        for case in listed[study]
        for runs in [ceil(int(case["runs"]) * (_QUICK if quick else 1))]
    ]


def rows(case: Case, found: Mapping[str, Mapping[str, Estimate]]) -> Iterator[dict[str, Any]]:
    """`found` has the estimates of every case, by its name."""
    for key, paper, reference, tolerance, *why in case.figures:
        ours, label = found[case.name][str(key)], case.scenario.study.labels[str(key)]
        if case.against:
            base = found[case.against][str(key)]
            margin = 100 * ((ours.margin or 0) ** 2 + (base.margin or 0) ** 2) ** 0.5 / base.mean
            ours, label = Estimate(100 * (ours.mean / base.mean - 1), margin), "The mean wait grows by, %"
        agrees = None if paper is None else _agrees(paper, ours)
        yield {
            "study": case.scenario.keys.study,
            "scenario": case.name,
            "key": key,
            "figure": label,
            "paper": paper,
            "ours": ours.mean,
            "ci95": ours.margin,
            "agrees": agrees,
            "why": next(iter(why), "the cause is not known") if agrees is False else None,
            "reference": reference,
            "tolerance": tolerance and float(tolerance),
            "meets_reference": _meets(reference, tolerance, ours.mean),
        }


def _meets(reference: str | None, tolerance: str | None, ours: float) -> bool | None:
    if reference and reference[0] in "<>":
        return _agrees(reference, Estimate(ours, None))
    return abs(ours - float(reference)) <= float(tolerance) if reference and tolerance else None


def _agrees(paper: str, ours: Estimate) -> bool:
    value, margin = float(paper.lstrip("<> ")), ours.margin or 0.0
    if paper[0] in "<>":
        return ours.mean - margin < value if paper[0] == "<" else ours.mean + margin > value
    return abs(ours.mean - value) <= margin + _ALIKE * value
