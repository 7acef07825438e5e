"""Making a scenario's runs here, on this machine's cores, or on a Dask cluster."""

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from hashlib import blake2s
from itertools import islice
from math import ceil
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

from dso_sim.studies.model import Run
from dso_sim.studies.scenario import Scenario
from gateway.base.errors import BadInputError, FailureError

_BATCHES_A_SCENARIO = 20
_IN_FLIGHT = 2000
_CONNECT_WITHIN_S = 10

Key = TypeVar("Key")


@dataclass(frozen=True)
class Batch:
    scenario: Scenario
    numbers: range
    with_curves: bool = False


def batches(scenario: Scenario, with_curves: bool = False) -> list[Batch]:
    """Splits a scenario's runs into at most 20 batches."""
    runs = range(scenario.keys.runs)
    size = ceil(len(runs) / _BATCHES_A_SCENARIO)
    return [Batch(scenario, runs[first : first + size], with_curves) for first in runs[::size]]


@cache
def code_version() -> str:
    """Returns a digest of the studies' source, so that results are mixed only if the same code made them."""
    root = Path(__file__).parents[2]
    files = [
        *root.glob("dso_sim/programs/*.py"),
        *root.glob("dso_sim/studies/*.py"),
        root / "gateway/core/ev/planning/ideal.py",
    ]
    return blake2s("".join(file.read_text("utf-8") for file in sorted(files)).encode()).hexdigest()


def run_batch(batch: Batch, version: str) -> list[Run]:
    if version != code_version():
        raise FailureError("a worker has another version of dso-sim: install the same one everywhere")
    # A sum that is split over threads is rounded otherwise.
    with threadpool_limits(1):
        runs = map(batch.scenario.run, batch.numbers)
        return [run if batch.with_curves else Run(run.figures) for run in runs]


def run_batches(
    work: Mapping[Key, Batch], jobs: int | None, scheduler: str | None = None
) -> Iterable[tuple[Key, list[Run]]]:
    """Yields each batch's key and runs, in the order in which they end."""
    jobs = min(jobs or os.cpu_count() or 1, len(work))
    if not work or (jobs == 1 and not scheduler):
        yield from ((key, run_batch(batch, code_version())) for key, batch in work.items())
        return
    with _dask_cluster(scheduler) if scheduler else _process_pool(jobs) as executor:
        left = iter(work)
        running = dict[Future[list[Run]], Key]()
        while True:
            for key in islice(left, _IN_FLIGHT - len(running)):
                running[executor.submit(run_batch, work[key], code_version())] = key
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


@contextmanager
def _process_pool(jobs: int) -> Iterator[Executor]:
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _tie_to_parent)
    try:
        yield pool
    except BrokenProcessPool:
        raise FailureError("a worker has died, perhaps for lack of memory: try fewer --jobs") from None
    finally:
        for worker in multiprocessing.active_children():
            worker.terminate()
        pool.shutdown(cancel_futures=True)


def _tie_to_parent() -> None:
    """Leaves Ctrl-C to the parent, and ends this worker when the parent ends, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def _dask_cluster(address: str) -> Iterator[Executor]:
    from concurrent.futures import CancelledError

    import distributed

    # It logs a lost connection with a traceback, and we say so ourselves.
    for name in ("distributed", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)

    try:
        client = distributed.Client(address, timeout=_CONNECT_WITHIN_S)
    except (ValueError, TypeError) as error:
        raise BadInputError(f"--scheduler: {error}: write it like tcp://127.0.0.1:8786") from None
    except (OSError, RuntimeError) as error:
        raise FailureError(f"no Dask scheduler answers: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_WITHIN_S)
            yield client.get_executor(pure=False)
        except TimeoutError:
            raise FailureError("the Dask scheduler has no workers: start some with `dask worker`") from None
        except (CancelledError, asyncio.CancelledError):
            raise FailureError("the Dask scheduler is gone; with --out, the same command resumes") from None
        except (distributed.KilledWorker, ImportError) as error:
            raise FailureError(
                f"the cluster failed ({error!r}): is dso-sim installed on every worker?"
            ) from None
