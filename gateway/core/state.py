"""All that the core remembers, and what the owner and the operator can do to it between steps."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace

from gateway.core.ev.session import ChargerState
from gateway.core.grid.base_load import BaseLoad
from gateway.core.model.moments import Moment
from gateway.core.model.stamp import Stamp
from gateway.core.programs.tickets import Closed, Ticket, answered
from gateway.core.switched.appliance import ApplianceState, released
from gateway.core.switched.heater import HeaterState

# The end of a request is announced again after a reconnection within this time.
_CLOSED_KEPT_S = 3600.0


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
    # Of the clock that all these moments are by.
    stamp: Stamp | None = None


def tickets(state: HomeState) -> list[Ticket]:
    charges = (charger.session for charger in state.chargers.values() if charger.session)
    held = [*(one.ticket for one in state.appliances.values()), *(session.ticket for session in charges)]
    return [ticket for ticket in held if ticket]


def closed_between(before: HomeState, after: HomeState, now: float) -> tuple[Closed, ...]:
    standing = {ticket.id for ticket in tickets(after)}
    kept = (closed for closed in before.closed if now < closed.at + _CLOSED_KEPT_S)
    return (*kept, *(Closed(ticket, now) for ticket in tickets(before) if ticket.id not in standing))


def with_decision(state: HomeState, request_id: str, admit: bool, now: float) -> HomeState | None:
    """None if there is no such request."""
    for name, appliance in state.appliances.items():
        ticket = appliance.ticket
        if ticket and (ticket.program, ticket.id) == ("admission", request_id):
            return with_appliance(state, name, replace(appliance, ticket=answered(ticket, admit, now)))
    return state if any(closed.ticket.id == request_id for closed in state.closed) else None


def with_appliance(state: HomeState, name: str, appliance: ApplianceState) -> HomeState:
    return replace(state, appliances={**state.appliances, name: appliance})


def with_charger(state: HomeState, name: str, charger: ChargerState) -> HomeState:
    return replace(state, chargers={**state.chargers, name: charger})


def with_run_now(state: HomeState, name: str, until: float) -> HomeState:
    """Out of admission, DDLS and PDR: for this cycle, for this plug-in, or a heater until then."""
    if name in state.appliances:
        return with_appliance(state, name, replace(state.appliances[name], order="run_now"))
    if name in state.heaters:
        return replace(state, heaters={**state.heaters, name: replace(state.heaters[name], run_until=until)})
    charger = state.chargers[name]
    return with_charger(
        state, name, replace(charger, session=charger.session and replace(charger.session, run_now=True))
    )


def with_opt_out(state: HomeState, name: str, until: float) -> HomeState:
    """An appliance or a heater, out of admission, DDLS and PDR until then."""
    if name in state.appliances:
        return with_appliance(state, name, replace(state.appliances[name], opted_out_until=until))
    return with_run_now(state, name, until)


def without_override(state: HomeState, name: str) -> HomeState:
    """A cycle that has been let go runs on."""
    if name not in state.chargers:
        return with_opt_out(state, name, 0.0)
    own = state.chargers[name]
    return with_charger(
        state, name, replace(own, session=own.session and replace(own.session, run_now=False))
    )


def release_all(state: HomeState, now: float, but: Container[str] = ()) -> HomeState:
    heaters = {
        name: heater if heater.on or name in but else replace(heater, on=True, switched_at=now)
        for name, heater in state.heaters.items()
    }
    appliances = {
        name: appliance if name in but else released(appliance, now)
        for name, appliance in state.appliances.items()
    }
    return replace(state, heaters=heaters, appliances=appliances)
