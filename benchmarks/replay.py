"""All the real charges under lawful limits, and what the threshold saves for each efficiency curve."""

import argparse
import csv
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from testkit.home import write_config
from testkit.tools import DATA, run_json

COLUMNS = "plug_in=Start_plugin,deadline=End_plugout,energy_kwh=El_kWh"


def cars():
    """Charger keys for each curve, within the powers at which it was measured."""
    found = {"default curve": {}, "the paper's curve": {"efficiency": {"eta": "90%", "loss": "30%"}}}
    with (DATA / "charger_efficiency/moves_efficiency_vs_power.csv").open() as file:
        for row in csv.DictReader(file):
            table = found.setdefault(row["vehicle"], {"efficiency": {}})["efficiency"]
            table[f"{row['grid_power_w']} W"] = row["efficiency"]
    found["Nissan_Leaf"] |= {"phases": 1, "max_current": "29 A"}
    return found


def replayed(name, keys, operator):
    with tempfile.TemporaryDirectory() as folder:
        garage = {"kind": "charger", "profile": "alfen-eve", "host": "127.0.0.1", **keys}
        files = (
            "--config",
            write_config(Path(folder), garage=garage),
            "--charges",
            DATA / "ev/trondheim_charging_reports.csv",
        )
        began = time.monotonic()
        arguments = (*files, "--columns", COLUMNS, "--operator", operator)
        summary = run_json("energy-gateway", "replay", *arguments, timeout=3600)["summary"]
    keys = ("replayed", "met", "flat_out_met", "missed_but_flat_out_met", "limits_exceeded", "saving_pct")
    figures = ", ".join(f"{key} {summary[key]}" for key in keys)
    return f"{name}, {operator}: {figures}, in {time.monotonic() - began:.0f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    runs = [(name, keys, operator) for name, keys in cars().items() for operator in ("random", "worst")]
    with ThreadPoolExecutor(parser.parse_args().jobs) as pool:
        for line in pool.map(lambda run: replayed(*run), runs):
            print(line, flush=True)
