"""A grid of scenarios and seeds, and the record from which it resumes."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from hashlib import blake2s
from itertools import product
from math import prod
from pathlib import Path
from typing import TextIO

from dso_sim.studies.model import Run
from dso_sim.studies.scenario import Scenario, load_scenario
from dso_sim.studies.workers import Batch, batches, code_version
from gateway.base.errors import BadInputError

MAX_POINTS = 10_000

Figures = Mapping[str, float]


@dataclass(frozen=True)
class Point:
    varied: Mapping[str, str]
    scenario: Scenario
    # By a key that changes with anything that could change the result.
    batches: Mapping[str, Batch]


def grid(
    source: str, fixed: Mapping[str, str], varied: Mapping[str, Sequence[str]], seeds: int
) -> list[Point]:
    """Returns a point for each combination of values and seeds. All are checked before any is run."""
    if prod(map(len, varied.values())) * seeds > MAX_POINTS:
        raise BadInputError(f"the grid has more than {MAX_POINTS} points: split it")
    points = []
    digest_of = cache(lambda path: blake2s(path.read_bytes()).hexdigest())
    for values in product(*varied.values()):
        own = dict(zip(varied, values, strict=True))
        first = load_scenario(source, {**fixed, **own})
        identity = [
            code_version(),
            first.keys.model_dump(exclude={"runs", "seed"}),
            *map(digest_of, first.data),
        ]
        for seed in range(first.keys.seed, first.keys.seed + seeds):
            scenario = replace(first, keys=first.keys.model_copy(update={"seed": seed}))
            keyed = {
                blake2s(repr([identity, seed, batch.numbers]).encode(), digest_size=16).hexdigest(): batch
                for batch in batches(scenario)
            }
            points.append(Point(own, scenario, keyed))
    return points


class Progress:
    """One line of JSON for each finished batch. A line that an interruption tore is made again."""

    def __init__(self, file: TextIO | None) -> None:
        self._file = file
        self.done = dict[str, list[Figures]]()
        if file:
            file.seek(0)
            for line in file:
                with suppress(ValueError, TypeError, KeyError):
                    entry = json.loads(line)
                    self.done[entry["batch"]] = [dict(figures) for figures in entry["runs"]]

    def add(self, key: str, runs: Sequence[Run]) -> None:
        self.done[key] = [run.figures for run in runs]
        if self._file:
            self._file.write(f"\n{json.dumps({'batch': key, 'runs': self.done[key]})}")
            self._file.flush()

    def runs_of(self, point: Point) -> list[Figures]:
        return [figures for key in point.batches for figures in self.done[key]]


@contextmanager
def progress_beside(out: Path | None) -> Iterator[Progress]:
    """Opens the progress file beside `out`. With no `out`, progress is kept in memory alone."""
    if out is None:
        yield Progress(None)
        return
    with out.with_name(f"{out.name}.progress").open("a+", encoding="utf-8", errors="replace") as file:
        yield Progress(file)
