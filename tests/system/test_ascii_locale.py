"""Printing under a locale that knows only ASCII."""

import json
import os
import pty
import subprocess
import sys

import pytest

from testkit.tools import command

HEADING = "price €/MWh"
# This prints its argument and a euro sign as CSV, the way that `energy-gateway history` does.
CSV_PROGRAM = """
import sys
from gateway.cli.common import run_app
from gateway.tables.writing import write_csv
run_app(lambda: write_csv(sys.stdout, [[sys.argv[1], "\\u20ac"]]))
"""


def run_in_ascii(arguments, stdout=subprocess.PIPE):
    # Unless it is told not to, Python takes the C locale for UTF-8.
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": ""}
    result = subprocess.run(arguments, stdout=stdout, stderr=subprocess.PIPE, env=env, timeout=120)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture
def series(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text(f"t,{HEADING}\n2030-01-01 00:00,1\n2030-01-01 01:00,2\n", "utf-8")
    return command("dso-sim", "series", file, "--column", "price")


def test_a_pipe_gets_every_character(series):
    assert HEADING in run_in_ascii(series).decode()
    assert json.loads(run_in_ascii([*series, "--json"]))["column"] == HEADING


def test_a_terminal_shows_an_escape(series):
    screen, terminal = pty.openpty()
    with os.fdopen(screen, "rb", buffering=0) as shown, os.fdopen(terminal, "wb") as stdout:
        run_in_ascii(series, stdout)
        assert rb"price \u20ac/MWh" in shown.read(4096)


def test_csv_keeps_its_characters_and_those_of_an_argument():
    printed = run_in_ascii([sys.executable, "-c", CSV_PROGRAM, "Küche".encode()])
    assert printed.decode() == "Küche,€\n"
