"""The state of the house, as `status` shows it. It describes a decision that has been made."""

from collections.abc import Mapping
from dataclasses import dataclass

from gateway.core.limits.contract import used_wh
from gateway.core.limits.ledger import is_broken
from gateway.core.settings import Home
from gateway.core.step import Inputs, Step
from gateway.owner.figures import kwh, to_the_second
from gateway.owner.load_status import LoadDescriber
from gateway.owner.powers import trusted_grid_reading
from gateway.owner.wording import say
from gateway.ports.status import ContractStatus, DaemonStatus, MeterStatus, Status


@dataclass(frozen=True)
class Snapshot:
    """The last decision, what it was made from, and what the records add to it."""

    home: Home
    last: Step
    inputs: Inputs
    now: float
    breach_count: int
    # The energy that each load has drawn in all.
    totals_wh: Mapping[str, float]
    # Where the limit in force came from, and whether that source has said when it ends.
    limit_source: str | None = None
    is_limit_open_ended: bool = False


def describe_house(snapshot: Snapshot, daemon: DaemonStatus) -> Status:
    home, last = snapshot.home, snapshot.last
    limit = last.limit
    has_end = not snapshot.is_limit_open_ended
    return {
        "at": to_the_second(snapshot.now, home.zone),
        "timezone": str(home.zone),
        "limit_w": limit.limit_w if limit else None,
        # An operator may lift a limit by sending the contract's maximum, which holds nothing back.
        "limited": last.capacity.is_limited,
        "limit_until": to_the_second(limit.end, home.zone) if limit and has_end else None,
        "limit_source": snapshot.limit_source,
        "meter": _describe_meter(last, snapshot.inputs) if home.mains else None,
        "contract": _describe_contract(snapshot),
        "loads": LoadDescriber(home, last, snapshot.inputs, snapshot.totals_wh).describe_all(),
        **daemon,
    }


def _describe_meter(last: Step, inputs: Inputs) -> MeterStatus:
    reading = trusted_grid_reading(last, inputs)
    problem = last.capacity.meter_problem
    return {
        "power_w": round(reading.power_w, 1) if reading else None,
        "currents_a": [round(amps, 2) for amps in reading.currents_a] if reading else None,
        "problem": say(problem) if problem else None,
    }


def _describe_contract(snapshot: Snapshot) -> ContractStatus:
    contract, ledger = snapshot.home.contract, snapshot.inputs.ledger
    return {
        "used_kwh": kwh(used_wh(contract, ledger.timeline, snapshot.now)) if contract else None,
        "budget_kwh": kwh(contract.budget_wh) if contract else None,
        "breaches": snapshot.breach_count,
        "broken": bool(contract and is_broken(ledger, contract, snapshot.now)),
        "window_s": contract.window_s if contract else None,
    }
