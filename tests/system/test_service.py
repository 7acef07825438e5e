"""The units as systemd's offline tools see them, and the installer under a scratch root."""

import fcntl
import os
import re
import shutil
import site
import subprocess
import sys

import pytest

from testkit.tools import ROOT, tool

NAMES = ["energy-gateway", "dso-sim"]


def unit_file(name):
    return ROOT / "systemd" / f"{name}.service"


def analyze(*arguments):
    return subprocess.run([tool("systemd-analyze"), *arguments], capture_output=True, text=True)


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


@pytest.mark.parametrize("name", NAMES)
def test_systemd_accepts_the_unit(tmp_path, name):
    # The programs that it names must exist.
    copy = tmp_path / f"{name}.service"
    text = re.sub(rf"/opt/{name}/current/bin/{name}|/bin/kill", "/bin/true", unit_file(name).read_text())
    copy.write_text(text)
    result = analyze("verify", "--recursive-errors=no", copy)
    assert result.returncode == 0, result.stderr
    assert copy.name not in result.stderr
    copy.write_text(text.replace("MemoryMax", "MemoryMost"))
    assert analyze("verify", "--recursive-errors=no", copy).returncode != 0


@pytest.mark.parametrize("name", NAMES)
def test_the_exposure_is_low(name):
    result = analyze("security", "--offline=true", unit_file(name))
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", result.stdout)[1]) <= 2.5


def test_the_gateway_keeps_its_hardware_and_waits_for_no_network():
    text = unit_file("energy-gateway").read_text()
    assert not re.search(r"^(ProcSubset|PrivateDevices|PrivateUsers)=|network-online|time-sync", text, re.M)


# As systemd would, it fails to start a version that is marked so; that version spoils the journal first.
SYSTEMCTL = """
for name; do :; done
start() {
    if [ -e "$INSTALL_ROOT/opt/$name/current/fails-to-start" ]; then
        echo converted > "$INSTALL_ROOT/var/lib/$name/journal"
        exit 1
    fi
    readlink -f "$INSTALL_ROOT/opt/$name/current" > "$NOTES/active"
}
case $1 in
is-active) test -e "$NOTES/active" ;;
is-enabled) test -e "$NOTES/enabled" ;;
enable) : > "$NOTES/enabled"; start ;;
start) start ;;
stop) rm -f "$NOTES/active" ;;
disable) rm -f "$NOTES/active" "$NOTES/enabled" ;;
esac
"""
# The real Python and pip, with the dependencies borrowed to need no network.
REAL_PYTHON = f"""
[ "$2" = venv ] || exec '{sys.executable}' "$@"
for folder; do :; done
'{sys.executable}' "$@" --without-pip
cd "$folder"/lib/*/site-packages && echo '{os.linesep.join(site.getsitepackages())}' > borrowed.pth
"""
# Makes a version at once, with the fault that FAULT names.
QUICK_PYTHON = r"""
case $2 in
*"(3, 13)"*) [ "$FAULT" = trixie ] ;;
*"(3, 11)"*) [ "$FAULT" != old-python ] ;;
pip) [ "$FAULT" != no-download ] ;;
venv)
    for folder; do :; done
    mkdir "$folder/bin"
    cp "$0" "$folder/bin/python"
    check='grep -q "id:" "$3"'
    [ "$FAULT" != refuses-config ] || check=false
    printf '#!/bin/sh\n[ "$1" != check ] || %s\n' "$check" > "$folder/bin/energy-gateway"
    chmod +x "$folder/bin/energy-gateway"
    [ "$FAULT" != fails-to-start ] || : > "$folder/fails-to-start"
esac
"""
HARMLESS = "bash cp chmod dirname flock grep install ln mkdir mktemp mv readlink rm"


class Machine:
    """The PATH holds only stand-ins and file tools, so the real users and services are out of reach."""

    def __init__(self, folder, python, name="energy-gateway"):
        self.root, self.notes, self.name = folder / "root", folder / "notes", name
        self.opt, self.state = self.root / "opt" / name, self.root / "var/lib" / name
        self.config = self.root / "etc" / name / "config.yaml"
        self.unit = self.root / f"etc/systemd/system/{name}.service"
        self.command = self.root / "usr/local/bin" / name
        stand_ins = dict.fromkeys(["apt-get", "chown", "dpkg-query", "groupadd", "usermod"], "") | {
            "systemctl": SYSTEMCTL,
            "useradd": ': > "$NOTES/user"',
            "getent": 'test -e "$NOTES/user"',
            "python3": python,
        }
        for program, body in stand_ins.items():
            script(self.notes / program, f'echo "{program} $*" >> "$NOTES/calls"\n{body}')
        for program in HARMLESS.split():
            (self.notes / program).symlink_to(tool(program))

    def run(self, *arguments, fault="", status=0):
        (self.notes / "calls").write_text("")
        environment = {
            **dict.fromkeys(["PATH", "NOTES", "HOME"], str(self.notes)),
            **dict.fromkeys(["PIP_NO_INDEX", "PIP_NO_DEPS"], "1"),
            # pip reads both of these as "off".
            **dict.fromkeys(["PIP_NO_BUILD_ISOLATION", "PIP_COMPILE"], "0"),
            "INSTALL_ROOT": str(self.root),
            "PYTHON": "python3",
            "FAULT": fault,
        }
        command = [ROOT / "systemd/install.sh", *arguments]
        result = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert result.returncode == status, result.stdout + result.stderr
        self.calls = (self.notes / "calls").read_text()
        return result.stdout + result.stderr

    def configure(self, example="one-charger.yaml"):
        self.config.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / "config" / example, self.config)

    @property
    def running(self):
        active = self.notes / "active"
        return active.read_text().strip() if active.exists() else None

    @property
    def versions(self):
        return [str(path) for path in self.opt.glob("version-*")]


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path, QUICK_PYTHON)


@pytest.fixture
def in_service(machine):
    machine.configure()
    machine.run("install")
    (machine.state / "journal").write_text("history")
    assert [machine.running] == machine.versions
    return machine


@pytest.mark.parametrize(
    ("name", "flags", "example"),
    [("energy-gateway", [], "one-charger.yaml"), ("dso-sim", ["--operator"], "operator.yaml")],
)
def test_a_real_installation(tmp_path, name, flags, example):
    machine = Machine(tmp_path, REAL_PYTHON, name)
    machine.configure(example)
    assert "installed and running" in machine.run("install", *flags)
    assert [machine.running] == machine.versions
    assert list(machine.opt.glob("current/lib/*/site-packages/gateway/runtime/daemon.py"))
    assert machine.unit.read_text() == unit_file(name).read_text()
    program = re.search(r"^ExecStart=/(\S+)", machine.unit.read_text(), re.M)[1]
    assert (machine.root / program).samefile(machine.command)
    assert (machine.config.parent / "credentials").stat().st_mode & 0o7777 == 0o700
    assert re.search(rf"^useradd --system .* {name}$", machine.calls, re.M)
    assert ("gpio,dialout" in machine.calls) == (name == "energy-gateway")


def test_without_a_valid_config_it_does_not_start_and_says_what_is_next(machine):
    assert "sudo energy-gateway init" in machine.run("install")
    machine.config.write_text("nonsense")
    assert f"sudoedit {machine.config}" in machine.run("install")
    assert machine.running is None
    assert not (machine.notes / "enabled").exists()
    assert machine.command.exists()


@pytest.mark.parametrize("system", ["bookworm", "trixie"])
def test_lgpio_comes_from_the_system_where_it_has_no_wheel(machine, system):
    machine.run("install", fault=system)
    for words in ("python3-lgpio", "--system-site-packages"):
        assert (words in machine.calls) == (system == "trixie")


def test_an_upgrade(in_service):
    old, config = in_service.running, in_service.config.read_text()
    assert "upgraded and running" in in_service.run("install")
    assert [in_service.running] == in_service.versions != [old]
    assert in_service.config.read_text() == config
    assert (in_service.state / "journal").read_text() == "history"
    assert list(in_service.state.parent.iterdir()) == [in_service.state]
    assert "useradd" not in in_service.calls


def test_an_upgrade_does_not_start_what_was_switched_off(in_service):
    for note in ("active", "enabled"):
        (in_service.notes / note).unlink()
    assert "still switched off" in in_service.run("install")
    assert in_service.running is None


@pytest.mark.parametrize("fault", ["no-download", "refuses-config", "fails-to-start"])
def test_a_failed_upgrade_leaves_the_old_version_running(in_service, fault):
    old = in_service.running
    assert "the old version stays" in in_service.run("install", fault=fault, status=1)
    assert [in_service.running] == in_service.versions == [old]
    assert in_service.command.resolve().is_relative_to(old)
    assert (in_service.state / "journal").read_text() == "history"
    assert ("systemctl stop" in in_service.calls) == (fault == "fails-to-start")


@pytest.mark.parametrize("fault", ["old-python", "no-download"])
def test_a_failed_first_installation_leaves_no_service(machine, fault):
    machine.run("install", fault=fault, status=1)
    assert not machine.versions
    assert not machine.unit.exists()


def test_removal_keeps_config_and_data(in_service):
    for _ in range(2):
        in_service.run("remove")
    assert in_service.running is None
    assert not any(os.path.lexists(path) for path in (in_service.opt, in_service.unit, in_service.command))
    assert in_service.config.exists()
    assert (in_service.state / "journal").read_text() == "history"
    assert "installed and running" in in_service.run("install")


def test_one_run_at_a_time(in_service):
    folder = os.open(in_service.opt, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        assert "Another run" in in_service.run("remove", status=1)
    finally:
        os.close(folder)
    assert in_service.running


@pytest.mark.parametrize("arguments", [[], ["purge"], ["install", "remove"], ["--operator"]])
def test_bad_arguments_change_nothing(machine, arguments):
    assert "usage" in machine.run(*arguments, status=2)
    assert not machine.root.exists()
