"""What the command line can ask of the running daemon, through its control socket."""

from gateway.base.errors import BadInputError
from gateway.commissioning.probe import as_json
from gateway.commissioning.trial import trial_under
from gateway.frontends.control_socket import Json
from gateway.journal.limit_record import LimitRecord
from gateway.owner.parsing import COMMANDS
from gateway.runtime.control_loop import ControlLoop
from gateway.runtime.household import RunningHousehold


async def answer(
    household: RunningHousehold, loop: ControlLoop, limits: LimitRecord, request: Json
) -> object:
    """Returns the result of one request. Raises BadInputError and FailureError."""
    if not all(isinstance(value, str | None) for value in request.values()):
        raise BadInputError("expected all values as text")
    name = request.get("name") or ""
    match request.get("command"):
        case "status":
            status = household.status()
            # Whoever has been shown a limit may count on it after a crash.
            await limits.on_disk()
            return status
        case command if command in COMMANDS:
            words = {field: request.get(field) for field in COMMANDS[command].fields}
            return await household.command(command, name, words)
        case "probe":
            return {"devices": as_json([*loop.devices.findings(), *loop.sources.findings()])}
        case "try":
            current, duration = request.get("current"), request.get("for") or ""
            loop.begin_trial(trial_under(loop.config, loop.decide(), name, current, duration))
            return {}
    raise BadInputError(f"expected one of the commands status, {', '.join(COMMANDS)}, probe and try")
