"""A study in this process."""

from dso_sim.studies import summary
from dso_sim.studies.scenario import load_scenario
from dso_sim.studies.workers import Batch, code_version, run_batch


def scenario(source, **keys):
    return load_scenario(str(source), {key: str(value) for key, value in keys.items()})


def means(source, **keys):
    one = scenario(source, **keys)
    runs = run_batch(Batch(one, range(one.keys.runs)), code_version())
    return summary.means(summary.estimates(one.study.labels, [run.figures for run in runs]))
