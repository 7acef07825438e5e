"""What in the core's state must be on disk at once, and how long the rest may wait."""

from gateway.core.ev.session import ChargerState
from gateway.core.state import HomeState, tickets
from gateway.core.switched.appliance import ApplianceState

# To spare the SD card, progress is seldom written: after a crash the charger's counter fills the gap.
_UNCOUNTED_S = 60.0
_BUSY_S = 300.0
_QUIET_S = 900.0


def commitments(state: HomeState) -> object:
    """Returns what the owner has chosen and what the core has promised or switched, for comparing.

    No restart may forget any of it, so the state is saved as soon as this value changes.
    """
    return (
        state.seed,
        state.addresses,
        {name: _charger_commitments(charger) for name, charger in state.chargers.items()},
        {name: (heater.on, heater.pdr, heater.run_until) for name, heater in state.heaters.items()},
        {name: _appliance_commitments(appliance) for name, appliance in state.appliances.items()},
        [(ticket.id, ticket.verdict) for ticket in tickets(state)],
    )


def progress_may_wait_s(state: HomeState) -> float:
    """Returns how long the rest of the state may go unsaved: the more a crash would lose, the shorter."""
    tallies = (charger.session.tally for charger in state.chargers.values() if charger.session)
    drawing = [tally for tally in tallies if tally.power_w]
    if any(tally.counter_wh is None for tally in drawing):
        return _UNCOUNTED_S
    has_busy_appliance = any(appliance.phase != "idle" for appliance in state.appliances.values())
    return _BUSY_S if drawing or has_busy_appliance else _QUIET_S


def _charger_commitments(charger: ChargerState) -> object:
    lasting = (
        charger.next_target,
        charger.policy,
        charger.week,
        charger.phase_state.wanted,
        charger.phase_state.failed,
    )
    if (session := charger.session) is None:
        return lasting
    is_on = bool(session.pacing.current_a)
    guaranteed_by = session.promise.guaranteed_by if session.promise else None
    return *lasting, session.plugged_in, session.target, session.run_now, session.pdr, is_on, guaranteed_by


def _appliance_commitments(appliance: ApplianceState) -> object:
    return appliance.phase, appliance.order, appliance.opted_out_until
