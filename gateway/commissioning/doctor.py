"""Checks of the host: what would keep a valid config from working."""

import ctypes
import os
import pwd
import shutil
import ssl
import stat
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from gateway import mqtt
from gateway.config.settings import Config
from gateway.mqtt.broker import Broker, client_for, describe, exposure, subscribe
from gateway.protocol import topics

_SERVICE_USER = "energy-gateway"
_LEAST_FREE_BYTES = 100_000_000
_RENEW_WITHIN_DAYS = 30
_CLOCK_UNSYNCHRONISED = 5


@dataclass(frozen=True)
class Verdict:
    check: str
    result: Literal["ok", "warning", "failed"]
    detail: str


async def examine(config: Config, is_running: bool) -> list[Verdict]:
    """Runs every check of the host, and returns the verdicts. `is_running` says whether the daemon runs."""
    verdicts = [
        clock_verdict(time.time(), _is_synchronised()),
        *_check_state_folder(config.state_dir),
        *_check_serial_ports(config),
        *_check_gpio(config),
    ]
    operator_broker = config.operator.broker if config.operator else None
    for name, broker in (("operator", operator_broker), ("local_mqtt", config.local_broker)):
        if broker:
            verdicts += _check_credentials(name, broker)
            if warning := exposure(broker):
                verdicts.append(Verdict(f"{name} encryption", "warning", warning))
            # A broker may allow one connection for each login, and the daemon's must not be thrown out.
            if not (is_running and name == "operator"):
                verdicts.append(await _check_connection(name, broker, topics.limit(config.home_id)))
    return verdicts


def clock_verdict(now: float, is_synchronised: bool | None) -> Verdict:
    shown = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(now))
    if now < Path(__file__).stat().st_mtime - 86400:
        return Verdict(
            "clock", "failed", f"it is {shown}, before this program was installed: check the network time"
        )
    if not is_synchronised:
        return Verdict(
            "clock", "warning", f"{shown}, not known to be synchronised: try `timedatectl set-ntp true`"
        )
    return Verdict("clock", "ok", f"{shown}, synchronised")


def _is_synchronised() -> bool | None:
    """Returns whether the kernel holds the clock to be synchronised, or None if it cannot be asked.

    The kernel knows, whichever program sets the time. A zeroed request changes nothing.
    """
    try:
        state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))
    except (OSError, AttributeError):
        return None
    return None if state < 0 else bool(state != _CLOCK_UNSYNCHRONISED)


def _who_lacks_access(path: Path) -> str | None:
    """Returns who cannot read and write the path, in words, or None if access is granted.

    Root may use anything, so for root the service's own user is checked.
    """
    try:
        user = pwd.getpwnam(_SERVICE_USER) if os.geteuid() == 0 else None
    except KeyError:
        user = None
    if user is None:
        return None if os.access(path, os.R_OK | os.W_OK) else "this user"
    info = path.stat()
    if info.st_uid == user.pw_uid:
        needed = stat.S_IRUSR | stat.S_IWUSR
    elif info.st_gid in os.getgrouplist(user.pw_name, user.pw_gid):
        needed = stat.S_IRGRP | stat.S_IWGRP
    else:
        needed = stat.S_IROTH | stat.S_IWOTH
    return None if info.st_mode & needed == needed else f"the user {_SERVICE_USER}"


def _check_access(check: str, path: Path, remedy: str) -> Verdict:
    if who := _who_lacks_access(path):
        return Verdict(check, "failed", f"{who} may not use {path}: {remedy}")
    return Verdict(check, "ok", str(path))


def _check_state_folder(folder: Path) -> Iterator[Verdict]:
    existing = next(path for path in (folder, *folder.parents) if os.access(path, os.F_OK))
    if not existing.is_dir():
        yield Verdict("state folder", "failed", f"{existing} is not a folder: change 'state_dir'")
        return
    if existing == folder or not os.access(existing, os.W_OK):
        yield _check_access("state folder", existing, "change its owner, or 'state_dir'")
    else:
        yield Verdict("state folder", "ok", f"{folder} will be made")
    if (free := shutil.disk_usage(existing).free) < _LEAST_FREE_BYTES:
        yield Verdict("disk", "warning", f"only {free // 1_000_000} MB are free for the journal")


def _check_serial_ports(config: Config) -> Iterator[Verdict]:
    for path in dict.fromkeys(Path(used.name) for _, used in config.resources() if used.kind == "serial"):
        if not path.is_char_device():
            yield Verdict("serial port", "failed", f"{path} is not a serial port: is the adapter plugged in?")
            continue
        yield _check_access("serial port", path, "add it to the group dialout")
        if path.name.startswith(("ttyUSB", "ttyACM")):
            yield Verdict(
                "serial port", "warning", f"{path} may change its number: use its name in /dev/serial/by-id"
            )


def _check_gpio(config: Config) -> Iterator[Verdict]:
    if not any(used.kind == "gpio" for _, used in config.resources()):
        return
    if os.environ.get("GPIOZERO_PIN_FACTORY") == "mock":
        yield Verdict("GPIO", "warning", "the pins are mock ones, and switch nothing")
    elif not (chips := sorted(Path("/dev").glob("gpiochip*"))):
        yield Verdict("GPIO", "failed", "there is no /dev/gpiochip: is this a Raspberry Pi?")
    elif find_spec("lgpio") is None:
        yield Verdict("GPIO", "failed", "lgpio is missing: install the extra 'pi', or Debian's python3-lgpio")
    else:
        yield _check_access("GPIO", chips[0], "add it to the group gpio")


def _check_credentials(name: str, broker: Broker) -> Iterator[Verdict]:
    secrets = (broker.password_file, broker.key_file or broker.cert_file)
    for path in dict.fromkeys(filter(None, (*secrets, broker.ca_file, broker.cert_file))):
        if not os.access(path, os.R_OK):
            yield Verdict(
                f"{name} credentials", "failed", f"{path} cannot be read: is it there, and did you use sudo?"
            )
            continue
        if path in secrets and _is_world_readable(path):
            yield Verdict(f"{name} credentials", "warning", f"everyone can read {path}: chmod 600 it")
        if path in (broker.ca_file, broker.cert_file):
            yield _check_certificate(f"{name} certificate", path)


def _is_world_readable(path: Path) -> bool:
    return bool(path.stat().st_mode & stat.S_IROTH and path.parent.stat().st_mode & stat.S_IXOTH)


def _check_certificate(check: str, path: Path) -> Verdict:
    if not (openssl := shutil.which("openssl")):
        return Verdict(check, "warning", f"{path} was not checked, as openssl is missing")
    shown = subprocess.run(
        [openssl, "x509", "-noout", "-enddate", "-in", path], capture_output=True, text=True
    )
    if shown.returncode:
        return Verdict(check, "failed", f"{path} is not a certificate in PEM form")
    until = shown.stdout.strip().partition("=")[2]
    days = (ssl.cert_time_to_seconds(until) - time.time()) / 86400
    if days < 0:
        return Verdict(check, "failed", f"{path} expired on {until}: renew it")
    return Verdict(check, "ok" if days > _RENEW_WITHIN_DAYS else "warning", f"{path} is valid until {until}")


async def _check_connection(name: str, broker: Broker, topic: str) -> Verdict:
    try:
        async with client_for(broker) as client:
            if name == "operator":
                await subscribe(client, topic)
    except (mqtt.MqttError, OSError) as error:
        why = describe(error)
        remedy = (
            "check 'ca_file', the host's name and the clock"
            if "CERTIFICATE" in why
            else "check the address and the login"
        )
        return Verdict(f"{name} broker", "failed", f"{broker}: {why}: {remedy}")
    return Verdict(f"{name} broker", "ok", str(broker))
