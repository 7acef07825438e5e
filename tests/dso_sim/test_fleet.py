"""Real cores under the live operator, through Mosquitto."""

import subprocess
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from dso_sim.live.auto_quota import LiveQuota
from dso_sim.live.config import load_settings
from dso_sim.live.store import Store
from gateway.base.errors import BadInputError
from testkit.tools import command, run_json, tool

SHORT = ("need=[5 kWh, 20 kWh]", "arrival_sd=20min", "base_sd=0 kW", "step=10min")


def flags(*settings):
    return [part for setting in settings for part in ("--set", setting)]


@pytest.mark.parametrize("quota", ["15", "auto"])
def test_the_fleet_agrees_with_the_study(quota):
    tool("mosquitto")
    found = run_json("dso-sim", "fleet", "--homes", 30, *flags(*SHORT, f"quota={quota}"))
    assert found["peak_reduction_pct"] > 10
    # One car is 2.4% of the peak.
    assert found["peak_reduction_pct"] == pytest.approx(found["study_peak_reduction_pct"], abs=3)
    assert (found["cars_full"], found["breaches"], found["limits_exceeded"]) == (30, 0, 0)


def test_many_interruptions_make_no_new_peak():
    tool("mosquitto")
    found = run_json("dso-sim", "fleet", "--homes", 12, *flags(*SHORT, "quota=3", "max_reduction=3h"))
    assert found["peak_reduction_pct"] == pytest.approx(found["study_peak_reduction_pct"], abs=7)
    assert found["peak_reduction_pct"] > 20
    assert found["cars_full"] == 12


def operator_file(folder, qbap, url="mqtt://127.0.0.1:1"):
    contract = "{max_power: 14.6 kW, min_power: 5 kW, max_reduction: 30min}"
    (folder / "o.yaml").write_text(
        f"broker: {{url: '{url}'}}\nstate_dir: .\ncontract: {contract}\nqbap: {qbap}"
    )
    return folder / "o.yaml"


def test_in_real_time_under_a_separate_serve(tmp_path, mosquitto):
    file = operator_file(tmp_path, "{quota: 2, step: 0.3s}", mosquitto.url)
    with subprocess.Popen(command("dso-sim", "serve", file), stderr=subprocess.PIPE, text=True) as serve:
        try:
            next(line for line in serve.stderr if "qbap step" in line)
            fleet = ("dso-sim", "fleet", "--homes", 5, "--broker", mosquitto.url, "--real-time", "3s")
            found = run_json(*fleet, *flags("arrival_sd=0s"))
        finally:
            serve.kill()
    assert found["limits"] >= 3
    assert (found["breaches"], found["limits_exceeded"]) == (0, 0)


def test_the_live_quota_is_the_same_across_restarts_and_begins_anew_each_day(tmp_path):
    settings = load_settings(operator_file(tmp_path, "{quota: auto, forecast: {cars: 300}}")).qbap.quota
    noon, rng = datetime(2030, 1, 15, 12, tzinfo=UTC).timestamp(), np.random.default_rng(0)
    arrivals, needs = rng.normal(60, 10, 300), rng.uniform(10, 47, 300)

    def evening(folder, start, restart_every):
        folder.mkdir(exist_ok=True)
        missing, budgets, counts = needs.copy(), np.full(300, 5), []
        for first in range(30, 120, restart_every):
            with closing(Store(folder)) as store:
                quota = LiveQuota(settings, 5, store)
                for step in range(first, first + restart_every):
                    homes = np.flatnonzero((arrivals < step - 1) & (missing > 0))
                    held = homes[
                        quota.choose_throttled(
                            start + 360 * step, list(map(str, homes)), *[budgets[homes]] * 2
                        )
                    ]
                    budgets[held] -= 1
                    drawing = (arrivals < step) & (missing > 0) & ~np.isin(np.arange(300), held)
                    missing -= drawing
                    counts.append(int(drawing.sum()))
        return counts

    unbroken = evening(tmp_path / "a", noon, 90)
    free = max(((arrivals < step) & (step < np.ceil(arrivals) + needs)).sum() for step in range(120))
    assert max(unbroken) < 0.87 * free
    assert evening(tmp_path / "b", noon, 9) == unbroken == evening(tmp_path / "a", noon + 86400, 90)


def test_the_adaptive_quota_needs_its_forecast(tmp_path):
    with pytest.raises(BadInputError, match="'quota: auto' and 'forecast' go together"):
        load_settings(operator_file(tmp_path, "{quota: auto}"))
