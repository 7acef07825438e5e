"""The operator's YAML file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import Field

from gateway import units
from gateway.config.document import read_document
from gateway.config.fields import FileName, Identifier, Section, between, parse
from gateway.config.sections import BrokerSection, default_state_dir, read_broker, read_contract
from gateway.core.contract import Contract
from gateway.links.broker import Broker


@dataclass(frozen=True)
class OperatorSettings:
    broker: Broker
    state_dir: Path
    quota: int
    step_s: float
    # For every home not named in `homes`. Without it, those are left alone.
    contract: Contract | None = None
    homes: Mapping[str, Contract] = field(default_factory=dict)

    def contract_of(self, home_id: str) -> Contract | None:
        return self.homes.get(home_id, self.contract)


class _QbapSection(Section):
    quota: int = Field(ge=0)
    step: Annotated[float, between(units.duration_s, "0.2s", "6h")] = 360.0


class _File(Section):
    broker: BrokerSection
    state_dir: FileName | None = None
    qbap: _QbapSection
    contract: object = None
    homes: dict[Identifier, object] = Field(default_factory=dict)


def load_settings(path: Path) -> OperatorSettings:
    document = read_document(path)
    raw = document.root
    file = parse(document, (), _File, raw)
    contract = (
        None if raw.get("contract") is None else read_contract(document, ("contract",), raw["contract"])
    )
    listed = raw.get("homes")
    homes = {
        home_id: own
        for home_id, terms in (listed.items() if isinstance(listed, dict) else ())
        if (own := read_contract(document, ("homes", home_id), terms))
    }
    if raw.get("contract") is None and not listed:
        document.complain((), "add 'contract' for all homes, or 'homes' with a contract for each")
    broker = read_broker(document, ("broker",), file.broker) if file else None
    document.raise_problems()
    assert file is not None
    assert broker is not None
    state_dir = document.beside(file.state_dir) if file.state_dir else default_state_dir("dso-sim")
    return OperatorSettings(broker, state_dir, file.qbap.quota, file.qbap.step, contract, homes)
