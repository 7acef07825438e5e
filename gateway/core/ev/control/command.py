"""What a charger is told once the capacity has been shared, and the reason that is shown for it."""

from dataclasses import replace
from math import ceil

from gateway.core.ev.control.current_steps import OFF, highest_within
from gateway.core.ev.control.pacing import note_current
from gateway.core.ev.control.planned import PlannedCharger
from gateway.core.ev.control.request import Request
from gateway.core.ev.session import Session
from gateway.core.grid.capacity import Bound
from gateway.core.model.readings import ChargerCommand
from gateway.core.model.reasons import Reason

_DAY_S = 86400.0


def command_charger(
    planned: PlannedCharger, granted: int, bound: Bound, now: float
) -> tuple[Session | None, ChargerCommand, float]:
    """Returns the session, the command for the step that was granted, and when to look again.

    `bound` is what the charger could have if no other load wanted power.
    """
    request = planned.request
    session = planned.state.session
    if session is None or request.pacing is None:
        return session, request.command, request.look_again
    allowed = highest_within(planned.steps.claims_w, bound.power_w)
    current_a = 0.0 if granted == OFF else planned.steps.currents_a[granted]

    command = request.command
    if command.state != "offline":
        command = _explain_shortfall(request, granted, allowed, bound.cause)
        if session.response.disobeying:
            command = replace(command, insist=True)

    pacing = request.pacing
    # No current is switched in waking a car, so that is no pause.
    if command.state != "waking":
        pacing = note_current(pacing, current_a, is_forced=granted < request.claim.want, now=now)
    is_held_back = granted < allowed and (request.by_choice or request.claim.want != OFF)
    if is_held_back and not pacing.held_back:
        pacing = replace(pacing, held_back=True)

    if granted != OFF and command.state in ("paused", "queued", "waiting"):
        command = replace(command, state="charging", reason=Reason("minimum_run"))
    if request.fallback and command.state in ("charging", "paused"):
        command = replace(command, fallback=request.fallback)

    look_again = request.look_again
    # A silent charger's tally stands still, so it would always be about to be full.
    if granted != OFF and command.state != "offline":
        full_in_s = min(_DAY_S, session.missing_wh / planned.steps.gains_w[granted] * 3600)
        full_in_ms = max(1, ceil(full_in_s * 1000))
        look_again = min(look_again, now + full_in_ms / 1000)
    return replace(session, pacing=pacing), replace(command, current_a=current_a), look_again


def _explain_shortfall(request: Request, granted: int, allowed: int, cause: Reason) -> ChargerCommand:
    """Returns the request's command. If the charger got less than it wanted, the reason says why."""
    command = request.command
    got_less = granted < request.claim.of_use(request.claim.want)
    if allowed == OFF and (granted < request.claim.want or command.state == "paused"):
        return replace(command, state="paused", reason=Reason("no_room_for_lowest_current", {"bound": cause}))
    if got_less and command.state != "not_drawing":
        reason = Reason("held_down" if granted == allowed else "sharing", {"bound": cause})
        return replace(command, state="paused" if granted == OFF else command.state, reason=reason)
    return command
