"""Clicking a relay or setting a current for a moment, to see that the wiring is right."""

from dataclasses import dataclass, replace
from math import floor

from gateway.base import units
from gateway.base.errors import BadInputError, FailureError
from gateway.base.fields import one_of
from gateway.config.settings import Config
from gateway.core.model.moments import Moment
from gateway.core.step import Step
from gateway.owner.wording import say, say_charger
from gateway.ports.devices import DeviceCommand

_LONGEST_S = 300.0


@dataclass(frozen=True)
class Trial:
    name: str
    # This is 0 for a relay or a plug, which is switched off.
    current_a: float
    until: Moment


def parse_trial(config: Config, name: str, current: str | None, duration: str, now: float) -> Trial:
    """Returns the trial that the installer's words ask for. Raises BadInputError.

    The current is rounded down to one of the charger's steps.
    """
    if current is None:
        one_of(config.in_role("switch"), "relay or plug", name)
    else:
        one_of(config.in_role("charger"), "charger", name)
    try:
        lasts_s = units.duration_s(duration)
        current_a = 0.0 if current is None else units.current_a(current)
    except ValueError as error:
        raise BadInputError(str(error)) from None
    if not 0 < lasts_s <= _LONGEST_S:
        raise BadInputError(f"--for: it must be more than 0s, and {_LONGEST_S:g}s at most")
    if current_a:
        charger = config.home.charger(name)
        if not charger.min_current_a <= current_a <= charger.max_current_a:
            raise BadInputError(
                f"--current: give 0 A, or from {charger.min_current_a:g} to {charger.max_current_a:g} A"
            )
        current_a = round(floor(current_a / charger.step_a + 1e-6) * charger.step_a, 6)
    return Trial(name, current_a, now + lasts_s)


def trial_under(config: Config, last: Step, name: str, current: str | None, duration: str) -> Trial:
    """Returns a trial to run beside the daemon's last decision. Raises BadInputError and FailureError.

    While the daemon runs, a trial can only take power away, so that no limit or fuse is at stake.
    """
    trial = parse_trial(config, name, current, duration, last.now)
    if name in last.switches and last.switches[name].state not in ("on", "idle"):
        raise FailureError(
            f"{name} is {last.switches[name].state} ({say(last.switches[name].reason)}): try it later"
        )
    if name in last.chargers and trial.current_a > (command := last.chargers[name]).current_a:
        raise FailureError(
            f"the daemon allows {name} {command.current_a:g} A now ({say_charger(command)}): "
            "try less, or stop it first"
        )
    return trial


def commands_during(trial: Trial | None, last: Step) -> dict[str, DeviceCommand]:
    """Returns each load's command, with a trial's load held lower or off while that lasts."""
    commands: dict[str, DeviceCommand] = {**last.chargers, **last.switches}
    if trial is None or last.now >= trial.until:
        return commands
    if charger := last.chargers.get(trial.name):
        commands[trial.name] = replace(charger, current_a=min(charger.current_a, trial.current_a))
    elif (switch := last.switches.get(trial.name)) and switch.state in ("on", "idle"):
        commands[trial.name] = replace(switch, off=True)
    return commands
