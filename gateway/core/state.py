"""All that the core remembers, and what the owner and the operator can do to it between steps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from gateway.core.ev.session import ChargerState
from gateway.core.ev.site.plan import SitePlan
from gateway.core.grid.base_load import BaseLoad
from gateway.core.grid.meter_watch import MeterWatch
from gateway.core.model.moments import Moment
from gateway.core.model.stamp import Stamp
from gateway.core.programs.tickets import Closed, Ticket, apply_answer
from gateway.core.switched.appliance import ApplianceState, release
from gateway.core.switched.heater import HeaterState

# The end of a request is announced again after a reconnection within this time.
_CLOSED_KEPT_S = 3600.0


@dataclass(frozen=True, slots=True)
class LoadRecord:
    """All that is remembered of one load, whatever it is called. It has one of the three kinds of state."""

    name: str
    address: str
    total_wh: float
    charger: ChargerState | None = None
    heater: HeaterState | None = None
    appliance: ApplianceState | None = None

    @property
    def state(self) -> ChargerState | HeaterState | ApplianceState | None:
        return self.charger or self.heater or self.appliance


@dataclass(frozen=True, slots=True)
class HomeState:
    chargers: Mapping[str, ChargerState] = field(default_factory=dict)
    heaters: Mapping[str, HeaterState] = field(default_factory=dict)
    appliances: Mapping[str, ApplianceState] = field(default_factory=dict)
    closed: tuple[Closed, ...] = ()
    # This home's own randomness.
    seed: str = ""
    # Since when some load has had nothing while another had power.
    contended_since: Moment | None = None
    base_load: BaseLoad = field(default_factory=BaseLoad)
    meter_watch: MeterWatch = field(default_factory=MeterWatch)
    # Only on a site with several chargers. It is not stored, but made anew after a restart.
    plan: SitePlan | None = None
    # What was known about the clock by which all these moments are counted.
    stamp: Stamp | None = None
    # The address of each load's device, and the loads that have left the config. See `roster.py`.
    addresses: Mapping[str, str] = field(default_factory=dict)
    parked: tuple[LoadRecord, ...] = ()


def tickets(state: HomeState) -> list[Ticket]:
    """Returns the open tickets of all appliances and cars."""
    of_appliances = [appliance.ticket for appliance in state.appliances.values()]
    of_cars = [charger.session.ticket for charger in state.chargers.values() if charger.session]
    return [ticket for ticket in of_appliances + of_cars if ticket]


def update_closed_tickets(before: HomeState, after: HomeState, now: float) -> tuple[Closed, ...]:
    """Returns the tickets that have closed within the last hour, with those that this step has closed."""
    standing = {ticket.id for ticket in tickets(after)}
    kept = (closed for closed in before.closed if now < closed.at + _CLOSED_KEPT_S)
    return (*kept, *(Closed(ticket, now) for ticket in tickets(before) if ticket.id not in standing))


def with_decision(state: HomeState, request_id: str, admit: bool, now: float) -> HomeState | None:
    """Returns the state after the operator's answer to an admission request, or None if it is unknown."""
    for name, appliance in state.appliances.items():
        ticket = appliance.ticket
        if ticket and (ticket.program, ticket.id) == ("admission", request_id):
            return with_appliance(state, name, replace(appliance, ticket=apply_answer(ticket, admit, now)))
    return state if any(closed.ticket.id == request_id for closed in state.closed) else None


def with_appliance(state: HomeState, name: str, appliance: ApplianceState) -> HomeState:
    return replace(state, appliances={**state.appliances, name: appliance})


def with_charger(state: HomeState, name: str, charger: ChargerState) -> HomeState:
    return replace(state, chargers={**state.chargers, name: charger})


def with_best_guarantee(state: HomeState, name: str, by: float | None) -> HomeState:
    """Remembers a time that has been guaranteed, so that a later one can say why. None forgets it."""
    charger = state.chargers.get(name)
    if charger is None or charger.session is None:
        return state
    return with_charger(state, name, replace(charger, session=replace(charger.session, best_guarantee=by)))


def with_run_now(state: HomeState, name: str, until: float) -> HomeState:
    """Takes a load out of admission, DDLS and PDR: for this cycle or session, or a heater until then."""
    if name in state.appliances:
        return with_appliance(state, name, replace(state.appliances[name], order="run_now"))
    if name in state.heaters:
        return replace(state, heaters={**state.heaters, name: replace(state.heaters[name], run_until=until)})
    return _set_run_now(state, name, True)


def with_opt_out(state: HomeState, name: str, until: float) -> HomeState:
    """Takes an appliance or a heater out of admission, DDLS and PDR until then."""
    if name in state.appliances:
        return with_appliance(state, name, replace(state.appliances[name], opted_out_until=until))
    return with_run_now(state, name, until)


def without_override(state: HomeState, name: str) -> HomeState:
    """Takes back "run now" or an opt-out. A cycle that has already been let go runs on."""
    if name not in state.chargers:
        return with_opt_out(state, name, 0.0)
    return _set_run_now(state, name, False)


def release_all(state: HomeState, now: float) -> HomeState:
    """Returns the state with every heater and appliance switched on, as the gateway leaves them."""
    heaters = {
        name: heater if heater.on else replace(heater, on=True, switched_at=now)
        for name, heater in state.heaters.items()
    }
    appliances = {name: release(appliance, now) for name, appliance in state.appliances.items()}
    return replace(state, heaters=heaters, appliances=appliances)


def _set_run_now(state: HomeState, name: str, run_now: bool) -> HomeState:
    charger = state.chargers[name]
    session = charger.session and replace(charger.session, run_now=run_now)
    return with_charger(state, name, replace(charger, session=session))
