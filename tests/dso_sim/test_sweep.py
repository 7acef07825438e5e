"""Sweeps on local cores and on a real Dask cluster, and resuming them."""

import signal
import subprocess
from contextlib import ExitStack

import psutil
import pytest

from dso_sim.embedded_broker import free_port
from testkit.studies import means
from testkit.tools import command, run, run_json, until

GRID = (
    "qbap",
    "--set",
    "homes=500",
    "--set",
    "compare=mcap",
    "--vary",
    "quota=250,300",
    "--seeds",
    2,
    "--runs",
    3,
)


@pytest.fixture
def cluster(tmp_path):
    port = free_port()
    address, quiet = (
        f"tcp://127.0.0.1:{port}",
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    worker = ("worker", address, "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path, *quiet)
    with ExitStack() as stack:
        for arguments in (("scheduler", "--port", port, *quiet), worker, worker):
            process = stack.enter_context(
                subprocess.Popen(command("dask", *arguments), stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
        yield address


@pytest.mark.slow
def test_one_core_two_cores_and_two_workers_give_the_same(cluster):
    from distributed import Client

    alone = run_json("dso-sim", "sweep", *GRID, "--jobs", 1)
    assert run_json("dso-sim", "sweep", *GRID, "--jobs", 2) == alone
    with Client(cluster, timeout=60) as client:
        client.wait_for_workers(2, timeout=60)
        assert run_json("dso-sim", "sweep", *GRID, "--scheduler", cluster) == alone
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 12
    last = alone["points"][-1]
    assert last["set"] == {"quota": "300", "seed": 2}
    assert last["peak_mw"] == means("qbap", homes=500, compare="mcap", quota=300, seed=2, runs=3)["peak_mw"]


@pytest.mark.slow
async def test_a_killed_sweep_leaves_no_worker_and_resumes(tmp_path):
    sweep = ("sweep", "threshold", "--vary", "demand=0.1,0.2,0.3", "--runs", 200, "--out")
    out, progress = tmp_path / "out.csv", tmp_path / "out.csv.progress"
    with subprocess.Popen(command("dso-sim", *sweep, out, "--jobs", 2), stderr=subprocess.DEVNULL) as process:
        await until(lambda: progress.exists() and progress.read_text().count("\n") >= 2)
        process.send_signal(signal.SIGSTOP)
        workers = psutil.Process(process.pid).children()
        process.kill()
    await until(lambda: not any(one.is_running() and one.status() != "zombie" for one in workers))
    kept = progress.read_text()[:-5]
    progress.write_text(kept)
    done = kept.count("\n") - 1
    assert f"resuming: {done} of 60" in run("dso-sim", *sweep, out).stderr
    assert progress.read_text().count("\n") == 61
    assert "resuming" not in run("dso-sim", *sweep, out.with_name("whole.csv")).stderr
    assert out.read_text() == out.with_name("whole.csv").read_text()


def test_a_changed_data_file_is_not_resumed(tmp_path):
    sweep = ("dso-sim", "sweep", "qbap", "--set", f"charges.file={tmp_path}/c.csv", "--set", "compare=none")
    peaks = []
    for energy_kwh in (0.1, 30):
        (tmp_path / "c.csv").write_text(
            f"plug_in,deadline,energy_kwh\n2030-01-01 18:00,2030-01-02 06:00,{energy_kwh}"
        )
        peaks.append(run_json(*sweep, "--runs", 1, "--out", tmp_path / "o.csv")["points"][0]["peak_mw"])
    assert peaks[1] > 2 * peaks[0]


def test_a_bad_point_stops_the_sweep_before_it_begins(tmp_path):
    result = run("dso-sim", "sweep", "qbap", "--vary", "quota=1,x", "--out", tmp_path / "o.csv")
    assert (result.returncode, list(tmp_path.glob("o.*"))) == (2, [])
