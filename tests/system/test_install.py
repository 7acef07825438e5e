"""Installed outside the checkout, the demo runs."""

import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

from testkit.tools import ROOT, tool


def call(*arguments, cwd=None, **variables):
    environment = os.environ | {"PYTHONPATH": ""} | variables
    result = subprocess.run(arguments, capture_output=True, text=True, cwd=cwd, env=environment)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".venv", ".git", "__pycache__", ".*_cache"))
    return folder


def installed(folder, requirement):
    """The project alone is installed; its dependencies are borrowed, to need no network."""
    call(sys.executable, "-m", "venv", "--without-pip", folder / "env")
    (packages,) = folder.glob("env/lib/*/site-packages")
    pip = (sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--ignore-installed")
    call(*pip, "--target", packages, requirement)
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    python = folder / "env/bin/python"
    assert call(python, "-c", "import gateway; print(gateway.__file__)", cwd=folder).startswith(str(packages))
    return python, packages / "bin/dso-sim"


@pytest.mark.slow
def test_from_a_wheel_with_the_embedded_broker(tmp_path, source):
    # By way of the source archive, which must be whole too.
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    night = json.loads(call(*installed(tmp_path, wheel), "demo", "--seconds", "20", "--json", cwd=tmp_path))
    assert (night["met"], night["breaches"]) == (True, 0)
    assert 37.5 < night["delivered_kwh"] < 42
    assert night["reductions"] > 0
    assert night["boiler"]["curtailed_min"] > 0
    assert all(one["finished"] and one["cuts"] <= 1 for one in night["appliances"].values())
    assert night["appliances"]["dishwasher"]["waited_min"] > 0
    assert night["grid_kwh"] < 0.95 * night["flat_out"]["grid_kwh"]


@pytest.mark.slow
def test_from_a_git_url_with_mosquitto_and_the_live_view(tmp_path, source, mosquitto):
    git = (tool("git"), "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org")
    for arguments in (("init",), ("add", "."), ("commit", "-m", "All")):
        call(*git, *arguments)
    demo = (
        *installed(tmp_path, f"git+{source.as_uri()}"),
        "demo",
        "--seconds",
        "20",
        "--broker",
        mosquitto.url,
    )
    screen = call(*demo, cwd=tmp_path, FORCE_COLOR="1", TERM="xterm", COLUMNS="100")
    for words in (
        "guaranteed by",
        "of its budget used",
        "in time for the deadline",
        "Breaches of the contract: 0",
    ):
        assert words in screen


def test_the_gateway_imports_nothing_of_the_simulators():
    names = [
        ".".join(path.relative_to(ROOT).with_suffix("").parts) for path in Path(ROOT, "gateway").rglob("*.py")
    ]
    loaded = call(sys.executable, "-c", f"import sys, {', '.join(names)}; print(*sys.modules)").split()
    assert "gateway.runtime.daemon" in loaded
    assert not {"dso_sim", "numpy", "scipy", "amqtt", "rich"} & set(loaded)
