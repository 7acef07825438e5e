"""What in the core's state must be on disk at once, and how long the rest may wait."""

from gateway.core.ev.session import ChargerState
from gateway.core.state import HomeState, tickets
from gateway.core.switched.appliance import ApplianceState

# To spare the SD card, progress is seldom written: after a crash the charger's counter fills the gap.
_UNCOUNTED_S, _BUSY_S, _QUIET_S = 60.0, 300.0, 900.0


def commitments(state: HomeState) -> object:
    """What the owner has chosen, and what the core has promised or switched. No restart may forget it."""
    return (
        state.seed,
        state.addresses,
        {name: _of_charger(own) for name, own in state.chargers.items()},
        {name: (heater.on, heater.pdr, heater.run_until) for name, heater in state.heaters.items()},
        {name: _of_appliance(own) for name, own in state.appliances.items()},
        [(ticket.id, ticket.verdict) for ticket in tickets(state)],
    )


def progress_may_wait_s(state: HomeState) -> float:
    tallies = (charger.session.tally for charger in state.chargers.values() if charger.session)
    drawing = [tally for tally in tallies if tally.power_w]
    if any(tally.counter_wh is None for tally in drawing):
        return _UNCOUNTED_S
    return _BUSY_S if drawing or any(own.phase != "idle" for own in state.appliances.values()) else _QUIET_S


def _of_charger(own: ChargerState) -> object:
    standing = (own.next_target, own.policy, own.week, own.phase_state.wanted, own.phase_state.failed)
    if (session := own.session) is None:
        return standing
    is_on = bool(session.pacing.current_a)
    return *standing, session.plugged_in, session.target, session.run_now, session.pdr, is_on


def _of_appliance(own: ApplianceState) -> object:
    return own.phase, own.order, own.opted_out_until
