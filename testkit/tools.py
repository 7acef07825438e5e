"""Programs, data and waiting."""

import asyncio
import io
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import pytest

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("ENERGY_GATEWAY_DATA", ROOT.parent / "shared" / "data"))


def tool(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def data_file(name):
    """The first that matches, if the name has a *."""
    if not (found := sorted(DATA.glob(name))):
        pytest.skip(f"the public data set {name} is absent: see docs/figures.md")
    return found[0]


def command(program, *arguments):
    return [str(Path(sys.executable).parent / program), *map(str, arguments)]


def _run_here(program, arguments):
    main = import_module({"dso-sim": "dso_sim.cli", "energy-gateway": "gateway.cli"}[program]).main
    out, err = io.StringIO(), io.StringIO()
    with (
        patch("sys.argv", [program, *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return subprocess.CompletedProcess(arguments, ended.value.code, out.getvalue(), err.getvalue())


def run(program, *arguments, timeout=120):
    # These only calculate, and starting Python would take longer than they do.
    if arguments[0] in ("study", "plan", "series", "cycles", "check"):
        return _run_here(program, arguments)
    result = subprocess.run(command(program, *arguments), capture_output=True, text=True, timeout=timeout)
    assert "Traceback" not in result.stderr
    return result


def run_json(program, *arguments, **options):
    result = run(program, *arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


async def until(condition, within_s=30):
    """The limit only ends a failing test: nothing here measures speed."""
    give_up = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < give_up, "the condition never came true"
        await asyncio.sleep(0.01)
    return result
