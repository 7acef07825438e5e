"""A first config, with comments, from an installer's answers."""

import json
import re
import textwrap
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gateway.base import units
from gateway.base.errors import BadInputError
from gateway.devices.modbus.profile import DeviceProfile, MeterProfile, Profile, find_profile


@dataclass(frozen=True)
class Answers:
    id: str
    timezone: str
    operator: str | None
    max_power: str | None
    max_reduction: str
    charger: str | None
    address: str | None
    phases: int
    max_current: str
    meter: str | None
    meter_address: str | None
    fuse: str | None
    contact_pin: int | None


def first_config(answers: Answers, folder: Path) -> str:
    """Returns the text of a config file. Sections that were not asked for are there too, commented out."""
    operator = f"""
        operator:
          url: {_yaml_value(answers.operator or "mqtts://dso.example.net:8883")}
          # username: {_yaml_value(answers.id)}
          # password_file: credentials/operator-password
          # cell: feeder-7            # for DDLS and PDR"""
    has_contact = answers.contact_pin is not None
    # §14a always leaves 4.2 kW, but an operator's messages may go lower.
    min_power = "4.2 kW" if has_contact and not (answers.operator or answers.max_power) else "0 kW"
    contract = f"""
        contract:
          max_power: {_yaml_value(answers.max_power or _presumed_max_power(answers))}
          min_power: {min_power:<16} # the lowest limit that the operator may send
          max_reduction: {_yaml_value(answers.max_reduction)}
          window: 24h"""
    contact = f"""
        contact:
          pin: {5 if answers.contact_pin is None else answers.contact_pin}
          limit: 14a                  # or a power, like 4.2 kW"""
    meter = f"""
        meter:
          profile: {_yaml_value(answers.meter or "eastron-sdm630")}
          {_address_keys(answers.meter_address or "/dev/ttyUSB0", " " * 10)}
          {"fuse: " + _yaml_value(answers.fuse) if answers.fuse else "# fuse: 35 A"}"""
    web = """
        web:
          listen: 0.0.0.0:8080
          password_file: credentials/web-password"""
    prices = """
        prices:
          default: 0.32
          windows:
            - {from: "22:00", to: "06:00", price: 0.21}"""
    garage = f"""
        garage:
          kind: charger
          profile: {_yaml_value(answers.charger or "alfen-eve")}
          {_address_keys(answers.address or "192.168.1.20", " " * 10)}
          phases: {answers.phases}
          max_current: {_yaml_value(answers.max_current)}
          # usual: {{energy: 20 kWh, by: "07:00"}}    # without a target it charges flat out"""
    boiler = """
        boiler:
          kind: water_heater
          relay: {pin: 17}            # through the normally closed contact
          power: 2 kW"""
    loads = [
        _section(_profile_notes(answers.charger, folder, Profile), garage, answers.charger),
        _section("A heater on a relay.", boiler, None),
    ]
    parts = [
        "# Every key is described in docs/configuration.md. After a change, run `energy-gateway check`.\n"
        f"home:\n  id: {_yaml_value(answers.id)}\n  timezone: {_yaml_value(answers.timezone)}",
        _section("The grid operator's broker.", operator, answers.operator),
        _section(
            "What the operator may take away. With an operator or a contact, the guarantee needs it, "
            "and is only as true as these terms: compare them with the operator's.",
            contract,
            answers.max_power or has_contact,
        ),
        _section("The operator's control box or ripple control receiver.", contact, has_contact),
        _section(
            f"The grid meter. {_profile_notes(answers.meter, folder, MeterProfile)}", meter, answers.meter
        ),
        _section("The homeowner's page, on the home network. Then run `energy-gateway password`.", web, None),
        _section(
            "For the policy 'cheapest'. A file or a topic can serve too: see docs/prices.md.", prices, None
        ),
        "loads:\n" + textwrap.indent("\n\n".join(loads), "  "),
    ]
    return "\n\n".join(parts) + "\n"


def _presumed_max_power(answers: Answers) -> str:
    """Returns a maximum that does not hold the charger back."""
    charger_w = 0.0
    # A current that cannot be read is reported when the draft is checked.
    with suppress(ValueError):
        charger_w = answers.phases * 230 * units.current_a(answers.max_current)
    return f"{max(11_040, charger_w) / 1000:g} kW"


def _section(comment: str, text: str, in_use: object) -> str:
    """Returns the text under its comment. Unless `in_use` is true, the text is commented out too."""
    heading = [f"# {line}" for line in textwrap.wrap(comment, 100)]
    lines = textwrap.dedent(text).strip().splitlines()
    if not in_use:
        lines = [f"# {line}" for line in lines]
    return "\n".join(heading + lines)


def _profile_notes(name: str | None, folder: Path, model: type[DeviceProfile]) -> str:
    if name is None:
        return ""
    try:
        profile = find_profile(name, folder, model)
    except BadInputError as error:
        raise BadInputError(f"--{'meter' if model is MeterProfile else 'charger'}: {error}") from None
    return f"{profile.name}, not yet tried on hardware. {profile.notes}"


def _address_keys(text: str, indent: str) -> str:
    """Returns the YAML keys for a serial port, a host, or a host and port."""
    if text.startswith("/"):
        return f"serial: {_yaml_value(text)}"
    match = re.fullmatch(r"([^:]+):(\d+)", text)
    return (
        f"host: {_yaml_value(match[1])}\n{indent}port: {match[2]}" if match else f"host: {_yaml_value(text)}"
    )


def _yaml_value(text: str) -> str:
    """Returns the text as a YAML value, in quotes unless it is safe without them."""
    is_plain = (
        re.fullmatch(r"[\w/][\w./-]*( \w+)?|mqtts?://[\w.-]+(:\d+)?", text, re.ASCII)
        and text.lower() != "null"
    )
    return text if is_plain else json.dumps(text)
