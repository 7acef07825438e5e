"""The sections that the gateway's file and the operator's have in common: broker, contract, state folder."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from gateway.base import units
from gateway.base.document import Document, Where
from gateway.base.fields import Duration, FileName, Power, Section, between, key, parse
from gateway.core.limits.contract import Contract
from gateway.mqtt.broker import Broker, broker_at, credential_problems


def _check_url(url: str) -> str:
    broker_at(url)
    return url


class BrokerSection(Section):
    url: Annotated[str, AfterValidator(_check_url)] = key(
        ..., "`mqtts://HOST[:PORT]`, or `mqtt://` without TLS"
    )
    username: str | None = key(None, "For a broker that wants a login")
    password_file: FileName | None = key(None, "The password stays out of this file and out of the log")
    ca_file: FileName | None = key(
        None, "The authority that signed the broker's certificate; by default the system's"
    )
    cert_file: FileName | None = key(None, "A client certificate")
    key_file: FileName | None = key(None, "Its key, unless that is in the same file")


class ContractSection(Section):
    max_power: Annotated[float, between(units.power_w, "1 W", "1000 kW")] = key(
        ..., "What is allowed outside any limit. The controlled loads together never exceed it"
    )
    min_power: Power = key(
        "0 kW", "The lowest lawful limit: 0 is load switching, more is the two-level curve"
    )
    max_reduction: Duration = key(
        ..., "In any window, the operator may withhold as much as this long at `min_power` would"
    )
    window: Annotated[float, between(units.duration_s, "1s", "31d")] = key("24h", "It slides")
    covers: Literal["controlled", "house"] = key(
        "controlled", "With `house`, limits include the uncontrolled load"
    )
    base_load: Power | None = key(
        None,
        "With `covers: house`, what is kept free for that load while no meter measures it, and in every "
        "plan; by default `min_power`",
    )


def read_broker(document: Document, where: Where, section: BrokerSection) -> Broker:
    files: dict[str, Any] = {
        field: name and credential_path(document.beside(name))
        for field, name in section
        if field.endswith("_file")
    }
    broker = replace(broker_at(section.url), username=section.username, **files)
    for field, problem in credential_problems(broker):
        document.complain((*where, field), problem)
    return broker


def credential_path(path: Path) -> Path:
    """Returns the path from which this process can read a credential.

    The folder `credentials` is root's alone, so systemd hands the service a copy of each file in it.
    """
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    copy = Path(folder or "", f"credentials_{path.name}")
    return copy if folder and path.parent.name == "credentials" and os.access(copy, os.F_OK) else path


def read_contract(document: Document, where: Where, raw: object) -> Contract | None:
    """Returns the contract, or None if it cannot be parsed. Complains of terms that contradict each other."""
    section = parse(document, where, ContractSection, raw)
    if section is None:
        return None
    if section.min_power > section.max_power:
        document.complain((*where, "min_power"), "it is above max_power: lower it, or leave it out for 0 kW")
    if section.max_reduction > section.window:
        document.complain((*where, "max_reduction"), "it is longer than the window: shorten it")
    base_load_w = 0.0
    if section.covers == "house":
        base_load_w = section.min_power if section.base_load is None else section.base_load
    elif section.base_load is not None:
        document.complain(
            (*where, "base_load"), "it counts only with 'covers: house': add that, or remove it"
        )
    return Contract(section.max_power, section.min_power, section.max_reduction, section.window, base_load_w)


def default_state_dir(program: str) -> Path:
    """Returns systemd's state folder, also for a command run beside the service, or else the user's."""
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    if (system := Path("/var/lib", program)).is_dir():
        return system
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / program
