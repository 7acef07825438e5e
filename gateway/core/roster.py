"""Finding each load's state again after the config has changed. A load is known by its device's address.

So a load that is renamed keeps its target, its place in a queue and its energy total. One that is left out of
the config is parked with all of that, and finds it again when it comes back.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from gateway.core.ev.session import ChargerState, lose_sight
from gateway.core.settings import Home
from gateway.core.state import HomeState, LoadRecord, update_closed_tickets
from gateway.core.switched.appliance import ApplianceState, release
from gateway.core.switched.heater import HeaterState

_MOST_PARKED = 64


@dataclass(frozen=True, slots=True)
class Roster:
    state: HomeState
    totals_wh: Mapping[str, float]
    # By its old name: the new name of each load that has one.
    renamed: Mapping[str, str]


def match_loads(
    home: Home, addresses: Mapping[str, str], state: HomeState, totals_wh: Mapping[str, float], now: float
) -> Roster:
    """Returns the state and the totals under the names that the loads have in `home`.

    A load takes the record with its address. Failing that it takes the one with its name, as its device may
    have moved to another address. Only then are the parked records tried, whose addresses may have been
    given to other devices since.
    """
    wanted: dict[str, type] = {
        **{charger.name: ChargerState for charger in home.chargers},
        **{heater.name: HeaterState for heater in home.heaters},
        **{appliance.name: ApplianceState for appliance in home.appliances},
    }
    present = _list_records(state, totals_wh)
    found = _claim(wanted, addresses, present)
    still_wanted = {name: kind for name, kind in wanted.items() if name not in found}
    found |= _claim(still_wanted, addresses, state.parked[::-1])
    unclaimed = [record for record in (*present, *state.parked) if record not in found.values()]

    still_parked = [record for record in state.parked if record in unclaimed]
    newly_parked = [_park(record, now) for record in present if record in unclaimed]
    after = replace(
        state,
        chargers={name: _charger_at(addresses[name], one) for name, one in found.items() if one.charger},
        heaters={name: one.heater for name, one in found.items() if one.heater},
        appliances={name: one.appliance for name, one in found.items() if one.appliance},
        addresses=dict(addresses),
        parked=(*still_parked, *newly_parked)[-_MOST_PARKED:],
    )
    # A total whose state was lost stays with its name.
    without_state = totals_wh.keys() - {record.name for record in present}
    return Roster(
        replace(after, closed=update_closed_tickets(state, after, now)),
        {name: totals_wh[name] for name in without_state}
        | {name: one.total_wh for name, one in found.items()},
        {one.name: name for name, one in found.items() if one.name != name and one in present},
    )


def _claim(
    wanted: Mapping[str, type], addresses: Mapping[str, str], records: Sequence[LoadRecord]
) -> dict[str, LoadRecord]:
    """Gives each load at most one record of its kind: first all by address, and then the rest by name."""
    unclaimed = list(records)
    found: dict[str, LoadRecord] = {}
    for by_address in (True, False):
        for name, kind in wanted.items():
            candidates = (
                record
                for record in unclaimed
                if isinstance(record.state, kind)
                and (record.address == addresses[name] if by_address else record.name == name)
            )
            if name not in found and (record := next(candidates, None)):
                found[name] = record
                unclaimed.remove(record)
    return found


def _list_records(state: HomeState, totals_wh: Mapping[str, float]) -> list[LoadRecord]:
    def record(name: str) -> LoadRecord:
        return LoadRecord(name, state.addresses.get(name, ""), totals_wh.get(name, 0.0))

    return [
        *(replace(record(name), charger=charger) for name, charger in state.chargers.items()),
        *(replace(record(name), heater=heater) for name, heater in state.heaters.items()),
        *(replace(record(name), appliance=appliance) for name, appliance in state.appliances.items()),
    ]


def _charger_at(address: str, record: LoadRecord) -> ChargerState:
    """At a new address it may be another charger, so its last reading no longer counts."""
    assert record.charger
    return record.charger if record.address == address else lose_sight(record.charger)


def _park(record: LoadRecord, now: float) -> LoadRecord:
    """Returns the record of a load that is let go as at a stop, and has left the operator's queues."""
    if record.charger:
        charger = lose_sight(record.charger)
        session = charger.session and replace(charger.session, ticket=None)
        return replace(record, charger=replace(charger, session=session))
    if record.appliance:
        return replace(record, appliance=replace(release(record.appliance, now), ticket=None))
    if record.heater and not record.heater.on:
        return replace(record, heater=replace(record.heater, on=True, switched_at=now))
    return record
