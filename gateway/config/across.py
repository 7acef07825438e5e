"""Checks that need several entries of the config file at once, such as two devices on one pin."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import inf
from pathlib import Path

from gateway.base.document import Where
from gateway.config.settings import Config
from gateway.core.grid.draw import amps_per_watt, possible_lines
from gateway.core.settings import Appliance, Charger, Feed, Heater
from gateway.ports.devices import Resource
from gateway.ports.kinds import Context

# Linux takes these for the Pi's own serial port.
_UART_PINS = (14, 15)
_UARTS = ("serial0", "ttyAMA0", "ttyS0")


def check_across(context: Context, config: Config, raw: Mapping[str, object]) -> None:
    _check_wiring(context, config)
    _check_programs(context, config)
    _check_contract(context, config, raw.get("contract"))
    _check_fit(context, config)
    _check_chargers(context, config)
    _check_feed(context, config)


def _check_wiring(context: Context, config: Config) -> None:
    """Complains of two users of one pin or device, and of a bus whose users differ in its settings."""
    first_users: dict[Resource, tuple[Where, Resource]] = {}
    for where, resource in _with_uart_pins(config.resources()):
        if resource not in first_users:
            first_users[resource] = where, resource
            continue
        other_where, other = first_users[resource]
        if resource.is_exclusive:
            what = f"GPIO pin {resource.name}" if resource.kind == "gpio" else "the same device"
            problem = f"'{other_where[-1]}' is on {what} already: give each its own"
            context.document.complain((*where, resource.key), problem)
        elif resource.settings != other.settings:
            problem = f"'{other_where[-1]}' is on the same bus with other settings ({other.settings})"
            context.document.complain(where, f"{problem}: make them alike")


def _with_uart_pins(resources: Iterable[tuple[Where, Resource]]) -> Iterator[tuple[Where, Resource]]:
    """Adds the pins that the first user of the Pi's own serial port takes."""
    are_taken = False
    for where, resource in resources:
        yield where, resource
        if resource.kind == "serial" and Path(resource.name).name in _UARTS and not are_taken:
            are_taken = True
            yield from ((where, Resource("gpio", str(pin), resource.key)) for pin in _UART_PINS)


def _check_programs(context: Context, config: Config) -> None:
    """Notes each load whose programme lacks the operator's settings that it needs."""
    home = config.home
    programs: dict[str, str | None] = {appliance.name: appliance.program for appliance in home.appliances}
    programs |= {heater.name: "pdr" for heater in home.heaters if heater.pdr}
    for charger in home.chargers:
        if charger.pdr or charger.in_ddls:
            programs[charger.name] = "pdr" if charger.pdr else "ddls"
    for name, program in programs.items():
        if program and not (config.operator and (config.operator.cell or program == "admission")):
            missing = "'operator'" if program == "admission" else "'cell' under 'operator'"
            context.note(("loads", name, "program"), f"it has no effect without {missing}")


def _check_contract(context: Context, config: Config, raw: object) -> None:
    """Notes the settings under which the home could exceed a lawful limit, or record needless breaches."""
    home = config.home
    contract = config.home.contract
    if contract is None:
        return
    if isinstance(raw, dict) and raw.get("covers") == "house" and contract.base_load_w == 0:
        when = " while the meter is silent" if home.mains else ""
        context.note(
            ("contract", "covers"), f"nothing is kept free for the rest of the house{when}: set 'base_load'"
        )
    if config.contact and config.contact.limit_w < contract.min_power_w:
        context.note(("contact", "limit"), "it is below the contract's min_power, so each use is a breach")
    least_w = max(0.0, contract.min_power_w - contract.base_load_w)
    for appliance in home.appliances:
        if appliance.power_w > least_w and not appliance.interruptible:
            context.note(
                ("loads", appliance.name),
                "a running cycle is never interrupted, so it can exceed a lawful limit: see 'interruptible'",
            )
    for charger in home.chargers:
        if charger.failsafe_a * charger.phases * charger.voltage_v > least_w:
            context.note(
                ("loads", charger.name, "failsafe_current"),
                "with the gateway down, this can exceed a lawful limit",
            )


def _check_fit(context: Context, config: Config) -> None:
    """Complains of each load that can never run under the contract, the fuse, the feed or the phases."""
    home = config.home
    contract = config.home.contract
    mains = config.home.mains
    available_w = contract.max_power_w if contract else float("inf")
    if contract and mains is None:
        # With no meter to measure the base load, the contract's figure for it is always kept free.
        available_w -= contract.base_load_w
    usable_a = mains.usable_a if mains else float("inf")
    feed = home.feed or Feed()

    def check(name: str, least_w: float, least_a: float, lines: tuple[int, ...]) -> bool:
        """Returns whether the load can run, and complains if it cannot."""
        if least_w > available_w + 1e-6:
            problem = (
                f"it needs {least_w / 1000:g} kW, and the contract leaves {max(0, available_w) / 1000:g} kW"
            )
        elif least_a > usable_a + 1e-6:
            problem = f"it needs {least_a:.3g} A on a phase, and the fuse leaves {usable_a:g} A"
        elif least_a > feed.max_a + 1e-6:
            problem = f"it needs {least_a:.3g} A on a phase, and the feed has {feed.max_a:g} A"
        elif mains and max(lines, default=1) > mains.phases:
            problem = "the meter says that the house has one phase"
        else:
            return True
        context.document.complain(("loads", name), f"it can never run: {problem}")
        return False

    for charger in home.chargers:
        least_w = charger.min_current_a * charger.phases * charger.voltage_v
        can_run = check(charger.name, least_w, charger.min_current_a, (charger.phases, *charger.lines))
        if charger.phases < 3 and charger.min_current_a > feed.unbalanced_a + 1e-6:
            problem = (
                f"it needs {charger.min_current_a:g} A, and 'max_imbalance' allows {feed.unbalanced_a:.3g} A"
            )
            context.document.complain(("loads", charger.name), f"it can never run: {problem}")
        if can_run and charger.full_power_w > available_w + 1e-6:
            context.note(
                ("loads", charger.name),
                f"the contract leaves it {available_w / 1000:g} kW of its {charger.full_power_w / 1000:g} kW",
            )
    switched: list[Heater | Appliance] = [*home.heaters, *home.appliances]
    for load in switched:
        check(load.name, load.power_w, load.power_w * max(amps_per_watt(load, context.voltage_v)), load.lines)


def _check_chargers(context: Context, config: Config) -> None:
    """Notes the chargers that may draw too much once the gateway is down."""
    home = config.home
    for name, device in config.in_role("charger").items():
        if device.capabilities.watchdog_s is None:
            context.note(
                ("loads", name, "profile"),
                "this model has no watchdog: if the gateway dies, it keeps its current",
            )
    failsafe_a = sum(charger.failsafe_a for charger in home.chargers)
    if home.mains and failsafe_a > home.mains.safe_a and home.mains.usable_a < float("inf"):
        context.note(("meter", "safe_current"), "the chargers' fail-safe currents come to more than this")


def _check_feed(context: Context, config: Config) -> None:
    """Complains of fail-safe currents beyond the feed, and notes a charger that hides imbalance."""
    home = config.home
    if home.feed is None:
        return
    unbalanced = [charger for charger in home.chargers if charger.phases < 3]
    bounds = (
        ("max_current", home.chargers, home.feed.max_a),
        ("max_imbalance", unbalanced, home.feed.unbalanced_a),
    )
    for key, chargers, most_a in bounds:
        if (fullest_a := _fullest_failsafe_a(chargers)) > most_a:
            problem = f"the chargers' fail-safe currents come to {fullest_a:g} A on a phase: lower them"
            context.document.complain(("feed", key), problem)
    for name, device in config.in_role("charger").items():
        if (
            home.feed.unbalanced_a < inf
            and home.charger(name).phases == 3
            and not device.capabilities.measured_phases
        ):
            context.note(
                ("loads", name, "profile"),
                "this model shows no currents, so 'max_imbalance' misses a car on one phase here",
            )


def _fullest_failsafe_a(chargers: Sequence[Charger]) -> float:
    on_phase_a = [0.0] * 3
    for charger in chargers:
        for phase, is_possible in enumerate(possible_lines(charger, charger.phases)):
            on_phase_a[phase] += charger.failsafe_a if is_possible else 0.0
    return max(on_phase_a)
