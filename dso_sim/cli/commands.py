"""`demo`, `charger`, `serve` and `send`."""

import asyncio
import os
import sys
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from dso_sim.cli.options import require_sim_extra
from dso_sim.house.catalogue import CHARGERS
from dso_sim.house.framing import Framing
from dso_sim.house.standalone import emulated_charger
from dso_sim.standing import Delivery, publish_limit
from gateway import mqtt
from gateway.base import logs, units
from gateway.base.clock import Clock
from gateway.base.errors import BadInputError, FailureError
from gateway.base.fields import checked_identifier
from gateway.cli.common import JsonOption, flag_value, print_json, print_notes, run_until_stopped
from gateway.core.limits.timeline import Limit
from gateway.mqtt.broker import Broker, broker_at, client_for, credential_problems, describe, exposure
from gateway.protocol import topics
from gateway.protocol.messages import MAX_POWER_W, MAX_SPAN_S

_DEMO_S = 60
_SLOW_DEMO_S = 1200
_MISSED = "a gateway that has missed them will not learn of them"
_NO_ECHO = (
    "the broker did not pass the limit back, so its ACL may refuse this login. "
    "Let it read and write the topic: "
    f"otherwise this limit hides earlier ones, and {_MISSED}"
)


def demo(
    broker: Annotated[str | None, typer.Option(help="Use this broker, like mqtt://127.0.0.1:1883.")] = None,
    seconds: Annotated[float, typer.Option(min=10, max=50_000, help="How long the night takes.")] = _DEMO_S,
    json: JsonOption = False,
    slow: Annotated[bool, typer.Option("--slow", help="Take 20 minutes, with time to use the page.")] = False,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The page's. Default: 8080, or else a free one.")
    ] = None,
) -> None:
    """Play an evening and a night: operator, emulated house and the real gateway."""
    require_sim_extra()
    from rich.console import Console

    from dso_sim.demo import night, summary, view

    address = flag_value("--broker", broker_at, broker) if broker else None
    if slow and seconds != _DEMO_S:
        raise BadInputError("give either --slow or --seconds")
    seconds = _SLOW_DEMO_S if slow else seconds
    port = night.page_port(port)
    console = Console(quiet=json)
    invitation = view.invitation(port, seconds)
    if json:
        print(invitation, file=sys.stderr)
    with Path(os.devnull).open("w") as nowhere, view.viewer(console, invitation) as show:
        logs.configure(stream=nowhere)
        outcome = summary.summarise(asyncio.run(night.play(seconds, address, show, port)))
    view.print_summary(console, outcome)
    if json:
        print_json(outcome)
    if not (outcome["met"] or outcome["steered"]):
        raise FailureError("the car was not ready in time: on a slow machine, give the night more --seconds")


def charger(
    model: Annotated[str, typer.Option(help=f"One of {', '.join(CHARGERS)}.")] = "alfen-eve",
    port: Annotated[int, typer.Option(min=1, max=65535, help="On loopback.")] = 5020,
    phases: Annotated[int, typer.Option(min=1, max=3, help="How many the car uses.")] = 3,
    framing: Annotated[Framing, typer.Option(help="Modbus TCP, or RTU frames over TCP.")] = "tcp",
) -> None:
    """Emulate a charger with a car plugged in, to try the gateway without hardware."""
    if model not in CHARGERS:
        raise BadInputError(f"--model: {model!r} is not one of {', '.join(CHARGERS)}")
    logs.configure()
    run_until_stopped(emulated_charger(model, port, phases, framing))


def serve(
    file: Annotated[Path, typer.Argument(help="The operator's YAML file.")],
    json: Annotated[bool, typer.Option("--json", help="Log in JSON.")] = False,
) -> None:
    """Run QBAP, admission control, DDLS and PDR against a broker."""
    require_sim_extra()
    from dso_sim.live.config import load_settings
    from dso_sim.live.operator import run_operator

    settings = load_settings(file)
    logs.configure(json=json)
    run_until_stopped(run_operator(settings, Clock()))


def send(
    home: Annotated[str, typer.Option(help="The home's id.")],
    limit: Annotated[str, typer.Option(help="Like '4.2 kW' or '0 W'.")],
    duration: Annotated[str, typer.Option("--for", help="Like 30min.")],
    start: Annotated[
        str | None, typer.Option(help="ISO 8601, or a time of day on this machine. Default: now.")
    ] = None,
    broker: Annotated[str, typer.Option(help="mqtt:// or mqtts://.")] = "mqtt://127.0.0.1:1883",
    username: str | None = None,
    password_file: Path | None = None,
    ca_file: Path | None = None,
    cert_file: Path | None = None,
    key_file: Path | None = None,
    json: JsonOption = False,
) -> None:
    """Send one limit by hand. It is not checked against the home's contract."""
    address = replace(
        flag_value("--broker", broker_at, broker),
        username=username,
        password_file=password_file,
        ca_file=ca_file,
        cert_file=cert_file,
        key_file=key_file,
    )
    for key, problem in credential_problems(address):
        raise BadInputError(f"--{key.replace('_', '-')}: {problem}")
    print_notes(filter(None, [exposure(address)]))
    topic = topics.limit(flag_value("--home", checked_identifier, home))
    message = _limit_from_flags(limit, duration, start)
    delivery = asyncio.run(_publish(address, topic, message))
    if not delivery.was_echoed:
        print_notes([_NO_ECHO])
    if delivery.left_out:
        print_notes([f"the last {delivery.left_out} standing limits do not fit into the message: {_MISSED}"])
    begins, ends = (_local(at).isoformat(timespec="seconds") for at in (message.start, message.end))
    if json:
        print_json({"topic": topic, "start": begins, "end": ends, "limit_w": message.limit_w})
    else:
        print(f"Sent {home} a limit of {message.limit_w / 1000:g} kW from {begins} to {ends}")


def _limit_from_flags(power: str, duration: str, start: str | None) -> Limit:
    now = Clock().now()
    limit_w = flag_value("--limit", units.power_w, power)
    lasts_s = flag_value("--for", units.duration_s, duration)
    begins = now
    if start:
        begins = flag_value("--start", lambda text: units.moment(text, now, _local(now).tzinfo or UTC), start)
    if limit_w > MAX_POWER_W:
        raise BadInputError(f"--limit: at most {MAX_POWER_W // 1000} kW")
    if not 0.001 <= lasts_s <= MAX_SPAN_S:
        raise BadInputError("--for: it must be more than 0s, and a year at most")
    if not now - lasts_s < begins <= now + MAX_SPAN_S:
        raise BadInputError("--start: the limit would be over already, or is more than a year ahead")
    return Limit(now, begins, begins + lasts_s, limit_w)


def _local(at: float) -> datetime:
    return datetime.fromtimestamp(at, UTC).astimezone()


async def _publish(broker: Broker, topic: str, limit: Limit) -> Delivery:
    try:
        async with client_for(broker) as client:
            return await publish_limit(client, topic, limit, Clock().now())
    except (mqtt.MqttError, OSError) as error:
        raise FailureError(f"nothing was sent to {broker}: {describe(error)}") from None
