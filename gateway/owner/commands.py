"""Applying the owner's commands to the core's state."""

from dataclasses import replace
from datetime import time

from gateway.base.errors import FieldError
from gateway.base.fields import suggest
from gateway.core.ev.session import with_target
from gateway.core.model.localtime import next_occurrence
from gateway.core.settings import Home
from gateway.core.state import (
    HomeState,
    with_appliance,
    with_best_guarantee,
    with_charger,
    with_opt_out,
    with_run_now,
    without_override,
)
from gateway.owner.targets import resolve_target, resolve_week
from gateway.ports.commands import (
    Command,
    OptOut,
    RequestStart,
    Resume,
    RunNow,
    SetPolicy,
    SetTarget,
    SetUsual,
)

_USUAL_RUN_NOW_S = 2 * 3600
_LONGEST_RUN_NOW_S = 31 * 86400


def apply_command(home: Home, state: HomeState, command: Command, now: float) -> HomeState:
    """Returns the state after the command. Raises FieldError if the command cannot be carried out."""
    _check_load(state, command)
    name = command.load
    # If the guaranteed time moves now, the owner knows why.
    state = with_best_guarantee(state, name, None)
    match command:
        case SetTarget():
            target = resolve_target(command, home.charger(name), state.chargers[name], now, home.zone)
            return with_charger(state, name, with_target(state.chargers[name], target))
        case SetUsual():
            week = resolve_week(command, home.charger(name), state.chargers[name].week)
            return with_charger(state, name, replace(state.chargers[name], week=week))
        case SetPolicy():
            # The config's own policy is not stored, so that a later change there takes effect.
            policy = None if command.policy == home.charger(name).policy else command.policy
            return with_charger(state, name, replace(state.chargers[name], policy=policy))
        case RequestStart():
            return with_appliance(state, name, replace(state.appliances[name], order="ask"))
        case RunNow():
            return _run_now(state, command, now)
        case OptOut():
            return with_opt_out(state, name, next_occurrence(time(), now, home.zone))
        case Resume():
            return without_override(state, name)


def _check_load(state: HomeState, command: Command) -> None:
    """Raises FieldError unless the command names a load of a kind that it is for."""
    match command:
        case SetTarget() | SetUsual() | SetPolicy():
            kind, names = "charger", [*state.chargers]
        case RequestStart():
            kind, names = "appliance", [*state.appliances]
        case OptOut():
            kind, names = "appliance or heater", [*state.appliances, *state.heaters]
        case RunNow() | Resume():
            kind, names = "load", [*state.chargers, *state.heaters, *state.appliances]
    if command.load not in names:
        hint = suggest(command.load[:64], names) if names else "there is none"
        raise FieldError("name", f"no {kind} is named {command.load[:64]!r}: {hint}")


def _run_now(state: HomeState, command: RunNow, now: float) -> HomeState:
    name = command.load
    if name in state.chargers and state.chargers[name].session is None:
        raise FieldError("name", f"no car is plugged in at {name!r}")
    if command.lasts_s is None:
        # Only a stated duration shortens what stands, such as an opt-out.
        standing_until = state.heaters[name].run_until if name in state.heaters else 0.0
        return with_run_now(state, name, max(now + _USUAL_RUN_NOW_S, standing_until))
    if command.lasts_s > _LONGEST_RUN_NOW_S:
        raise FieldError("for", "at most 31 days")
    return with_run_now(state, name, now + command.lasts_s)
