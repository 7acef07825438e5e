"""The sections that the gateway's file and the operator's have in common: broker, contract, state folder."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from gateway import units
from gateway.config.document import Document, Where
from gateway.config.fields import Duration, FileName, Power, Section, between, parse
from gateway.core.contract import Contract
from gateway.links.broker import Broker, broker_at, credential_problems


def _checked_url(url: str) -> str:
    broker_at(url)
    return url


class BrokerSection(Section):
    url: Annotated[str, AfterValidator(_checked_url)]
    username: str | None = None
    password_file: FileName | None = None
    ca_file: FileName | None = None
    cert_file: FileName | None = None
    key_file: FileName | None = None


class ContractSection(Section):
    max_power: Annotated[float, between(units.power_w, "1 W", "1000 kW")]
    min_power: Power = 0.0
    max_reduction: Duration
    window: Annotated[float, between(units.duration_s, "1s", "31d")] = 86400.0
    covers: Literal["controlled", "house"] = "controlled"
    base_load: Power | None = None


def read_broker(document: Document, where: Where, section: BrokerSection) -> Broker:
    files: dict[str, Any] = {
        key: name and document.beside(name) for key, name in section if key.endswith("_file")
    }
    broker = replace(broker_at(section.url), username=section.username, **files)
    for key, problem in credential_problems(broker):
        document.complain((*where, key), problem)
    return broker


def read_contract(document: Document, where: Where, raw: object) -> Contract | None:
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
    """systemd's, also for a command that is run beside the service; else the user's."""
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    if (system := Path("/var/lib", program)).is_dir():
        return system
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / program
