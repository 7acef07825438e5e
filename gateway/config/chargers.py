"""The chargers under `loads`."""

from datetime import time
from typing import Annotated, Literal

from pydantic import BeforeValidator

from gateway.base import units
from gateway.base.document import Document, Where
from gateway.base.fields import Duration, Lines, Section, Share, between, key, line_numbers, parse
from gateway.config import kinds
from gateway.config.device_entries import read_device, with_keys_of
from gateway.config.programs import PdrKeys
from gateway.core.ev.efficiency import TYPICAL_CAR, Efficiency, Formula, Table, quadratic
from gateway.core.settings import Charger, PhaseSwitch, Policy, Taper, Usual
from gateway.owner.parsing import parse_amount
from gateway.owner.targets import resolve_amount
from gateway.ports.devices import Capabilities, DeviceSpec
from gateway.ports.kinds import Context, DeviceEntry

_Current = Annotated[float, between(units.current_a, "6 A", "80 A")]
Pause = Annotated[float, between(units.duration_s, "0s", "2h")]
_Efficiency = Annotated[float, between(units.share, "1%", "100%")]


class _UsualSection(Section):
    energy: str = key(..., "Like `20 kWh`, or a level like `80%`")
    by: Annotated[time, BeforeValidator(units.time_of_day, json_schema_input_type=str)] = key(
        ..., "A time of day"
    )
    level: Share | None = key(None, "With a level: the level at plug-in", alias="from")


class _TaperSection(Section):
    start: Annotated[float, between(units.share, "10%", "99%")] = key(
        f"{Taper().start:.0%}", "From this level the battery takes linearly less", alias="from"
    )
    to: Annotated[float, between(units.power_w, "100 W", "50 kW")] = key(
        f"{Taper().end_w:g} W", "What it takes when full"
    )


class _QuadraticSection(Section):
    eta: _Efficiency
    # Past a half, more power would charge the battery more slowly.
    loss: Annotated[float, between(units.share, "0%", "50%")]


class ChargerSection(PdrKeys):
    """The keys of any kind of charger."""

    kind: Literal["charger"] = key(..., "What it is")
    phases: int = key(3, "As wired. A car that uses fewer is detected", ge=1, le=3)
    lines: Lines | None = key(
        None,
        "The meter's phases that its own are wired to, like `[L2, L3, L1]`. Without this, a car on fewer "
        "than three counts on each",
    )
    min_current: _Current = key("6 A", "On each phase")
    max_current: _Current = key("16 A", "On each phase")
    current_step: Annotated[float, between(units.current_a, "0.1 A", "10 A")] | None = key(
        None, "By default the profile's"
    )
    failsafe_current: Annotated[float, between(units.current_a, "0 A", "80 A")] = key(
        "0 A",
        "For when the gateway is silent. Above 0 A the car goes on charging then, but may exceed a limit",
    )
    efficiency: object = key(
        None,
        "`90%`; a table, `{4 kW: 85%, 11 kW: 92%}`; or the paper's quadratic, `{eta: 90%, loss: 30%}`. By "
        "default [a typical car's](charging.md#the-car)",
    )
    policy: Policy = key("threshold", "How it uses [the time that the deadline leaves](policies.md)")
    priority: int = key(
        0, "Where cars [share too little](sharing.md#priority), a higher number comes first", ge=-100, le=100
    )
    start_delay: Pause = key("2min", "Under `solar`: how long a surplus must last before it starts")
    stop_delay: Pause = key("5min", "Under `solar`: how long it must be lacking before it stops")
    phase_switching: bool = key(True, "Under `solar`: go to one phase for a weak sun, if the model can")
    one_phase_when_limited: bool = key(
        False,
        "Under any policy: [go to one phase](policies.md#one-phase-or-three) for a limit too low for three",
    )
    min_pause: Pause = key("5min", "Spares the contactor and the car")
    min_run: Pause | None = key(None, "By default as `min_pause`")
    margin: Duration = key("15min", "How long before the deadline the plan ends")
    battery: Annotated[float, between(units.energy_wh, "1 kWh", "500 kWh")] | None = key(
        None, "Its size; needed for levels"
    )
    taper: _TaperSection | None = key(None, "How it [slows near full](charging.md#the-car)")
    usual: _UsualSection | None = key(None, "Each plug-in's target")
    program: Literal["ddls", "pdr"] | None = key(
        None, "[DDLS](appliances.md#ddls) or [PDR](demand-response.md)"
    )
    max_wait: Duration | None = key(None, "The longest wait under DDLS")

    def may_switch_phases(self, document: Document) -> bool:
        """Whether the gateway has any use for one phase, if the model can switch to it."""
        has_use = self.one_phase_when_limited or document.root.get("meter") is not None
        return self.phases == 3 and self.phase_switching and has_use


def read_charger(context: Context, name: str, raw: dict[str, object]) -> tuple[Charger, DeviceSpec] | None:
    document, where = context.document, ("loads", name)
    section = parse(document, where, with_keys_of(kinds.CHARGERS, ChargerSection), raw)
    # These are checked even if the section has other faults, so that all errors show at once.
    device = read_device(context, kinds.CHARGERS, DeviceEntry(where, raw, section))
    full_power_w = section.phases * context.voltage_v * section.max_current if section else 1.0
    efficiency = _efficiency(document, (*where, "efficiency"), raw.get("efficiency"), full_power_w)
    usual = _usual(document, (*where, "usual"), raw)
    if section is None or device is None:
        return None
    able = device.capabilities
    _check_currents(document, where, section, able)
    if section.lines and len(section.lines) != section.phases:
        document.complain((*where, "lines"), f"name one for each of its {section.phases} phases")
    if section.taper and section.battery is None:
        document.complain((*where, "taper"), "a taper needs the battery's size: add 'battery', like 60 kWh")
    source = {"cheapest": "prices", "solar": "meter"}.get(section.policy)
    if context.for_daemon and source and document.root.get(source) is None:
        context.note((*where, "policy"), f"without a '{source}' section, the daemon charges as 'threshold'")
    charger = Charger(
        name=name,
        priority=section.priority,
        phases=section.phases,
        voltage_v=context.voltage_v,
        min_current_a=section.min_current,
        max_current_a=section.max_current,
        step_a=section.current_step or able.current_step_a,
        efficiency=efficiency,
        policy=section.policy,
        min_pause_s=section.min_pause,
        min_run_s=section.min_pause if section.min_run is None else section.min_run,
        margin_s=section.margin,
        battery_wh=section.battery,
        taper=Taper(section.taper.start, section.taper.to) if section.taper else None,
        usual=usual,
        failsafe_a=section.failsafe_current,
        watchdog_s=able.watchdog_s or float("inf"),
        in_ddls=section.program == "ddls",
        max_wait_s=float("inf") if section.max_wait is None else section.max_wait,
        pdr=section.pdr_terms(section.kind) if section.program == "pdr" else None,
        lines=line_numbers(section.lines),
        phase_switch=_phase_switch(document, where, section, able),
        start_delay_s=section.start_delay,
        stop_delay_s=section.stop_delay,
    )
    return charger, device


def _phase_switch(
    document: Document, where: Where, section: ChargerSection, able: Capabilities
) -> PhaseSwitch | None:
    switch, when_limited = (
        able.phase_switch_s if section.phases == 3 else None,
        section.one_phase_when_limited,
    )
    if when_limited and not (switch and section.phase_switching and document.root.get("contract")):
        document.complain(
            (*where, "one_phase_when_limited"),
            "that needs a contract, 3 phases, a profile that can switch them, and 'phase_switching' left on",
        )
    return PhaseSwitch(*switch, when_limited) if switch and section.may_switch_phases(document) else None


def _check_currents(document: Document, where: Where, section: ChargerSection, able: Capabilities) -> None:
    def complain(name: str, problem: str) -> None:
        document.complain((*where, name), problem)

    if section.max_current > able.max_current_a:
        complain("max_current", f"this model takes at most {able.max_current_a:g} A")
    if section.min_current > section.max_current:
        complain("min_current", "it is above max_current: lower it")
    if section.failsafe_current and not 6 <= section.failsafe_current <= section.max_current:
        complain("failsafe_current", "it must be 0 A, or from 6 A to max_current")
    for name in ("min_current", "current_step", "failsafe_current"):
        steps = (getattr(section, name) or 0) / able.current_step_a
        if abs(steps - round(steps)) > 1e-6:
            complain(name, f"this model is set in steps of {able.current_step_a:g} A: use a multiple of that")


def _efficiency(document: Document, where: Where, raw: object, full_power_w: float) -> Efficiency:
    def fraction(text: object) -> float:
        if not 0.01 <= (value := units.share(text)) <= 1:
            raise ValueError(f"{text!r} is out of range: it must be from 1% to 100%")
        return value

    if isinstance(raw, dict) and not any(name[:1].isdigit() for name in raw):
        section = parse(document, where, _QuadraticSection, raw)
        return quadratic(section.eta, section.loss, full_power_w) if section else TYPICAL_CAR
    if not isinstance(raw, dict):
        try:
            return TYPICAL_CAR if raw is None else Formula(fraction(raw))
        except ValueError as error:
            document.complain(where, f"{error}; or a table like {{4 kW: 85%, 11 kW: 92%}}")
            return TYPICAL_CAR
    points: dict[float, float] = {}
    for power, value in raw.items():
        try:
            if units.power_w(power) in points:
                raise ValueError("this power is in the table twice: keep one")
            points[units.power_w(power)] = fraction(value)
        except ValueError as error:
            document.complain((*where, power), str(error))
    return Table(tuple(sorted(points.items())))


def _usual(document: Document, where: Where, raw: dict[str, object]) -> Usual | None:
    section = None if raw.get("usual") is None else parse(document, where, _UsualSection, raw["usual"])
    if section is None:
        return None
    try:
        battery_wh = None if raw.get("battery") is None else units.energy_wh(raw["battery"])
    except ValueError:
        return None  # reported at its own key
    try:
        energy_wh, battery = resolve_amount(parse_amount(section.energy), section.level, battery_wh, "from")
    except ValueError as error:
        document.complain((*where, "energy"), str(error))
        return None
    return Usual(energy_wh, section.by, battery)
