"""What the simulator's commands share."""

from importlib.util import find_spec
from typing import Annotated

import typer

from gateway.base.errors import FailureError

SourceArgument = Annotated[
    str, typer.Argument(metavar="NAME-OR-FILE", help="qbap, threshold, admission, ddls, pdr, or a YAML file.")
]
SetOption = Annotated[list[str] | None, typer.Option("--set", help="Change a key, like max_reduction=3h.")]
RunsOption = Annotated[
    int | None, typer.Option(min=1, max=100_000, help="In place of the study's own number.")
]
SeedOption = Annotated[int | None, typer.Option(min=0, help="The same seed gives the same result.")]
JobsOption = Annotated[
    int | None, typer.Option(min=1, max=1024, help="Processes. Default: one for each core.")
]


def overrides(settings: list[str] | None, runs: int | None = None, seed: int | None = None) -> dict[str, str]:
    """Returns the keys that --set, --runs and --seed change."""
    from dso_sim.studies.scenario import overrides_from

    flags = {key: str(value) for key, value in (("runs", runs), ("seed", seed)) if value is not None}
    return overrides_from("--set", settings or []) | flags


def require_sim_extra() -> None:
    """Raises FailureError unless the simulator's libraries are there. Call it before importing them."""
    if not all(
        map(find_spec, ("amqtt", "numpy", "scipy", "highspy", "matplotlib", "distributed", "threadpoolctl"))
    ):
        raise FailureError(
            "this needs the extra 'sim': install the project again with it, as in pip install '.[sim]'"
        )
