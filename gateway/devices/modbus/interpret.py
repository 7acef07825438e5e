"""What a charger's registers say, as a reading for the core."""

from collections.abc import Iterable
from dataclasses import dataclass

from gateway.core.model.readings import ChargerReading
from gateway.devices.modbus.profile import CURRENTS, VOLTAGES, Profile
from gateway.devices.modbus.station import Values, number

_MOST_CREDIBLE_W = 100_000


@dataclass(frozen=True)
class Installation:
    """What the driver must know of the installer's settings for a charger."""

    phases: int = 3
    voltage_v: float = 230.0
    failsafe_a: float = 0.0
    may_switch_phases: bool = False
    min_current_a: float = 6.0


def reading_of(
    charger: Installation,
    profile: Profile,
    values: Values,
    offered_a: float,
    at: float,
    remarks: Iterable[str | None],
    phases: int | None = None,
) -> ChargerReading:
    """Returns the reading that the registers' values amount to. A missing or absurd power is estimated."""
    plug = profile.plug_state(values)
    warning = profile.warning(values)
    failsafe_a = number(values, "failsafe_in_force")
    voltages_v = [volts for name in VOLTAGES if (volts := number(values, name)) is not None]
    if voltages_v and not any(voltages_v) and not number(values, "power"):
        # No meter is fitted, and its registers read 0.
        values = {}
    currents_a = tuple(current for name in CURRENTS if (current := number(values, name)) is not None)
    power_w = number(values, "power")
    if power_w is None or power_w > _MOST_CREDIBLE_W:
        if currents_a:
            # A phase that cannot be read may be in use, so it counts as much as the highest one.
            unread = len(profile.registers.keys() & CURRENTS) - len(currents_a)
            amps = sum(currents_a) + unread * max(currents_a)
        elif plug == "charging":
            amps = offered_a * min(charger.phases, phases or 3)
        else:
            amps = 0.0
        power_w = min(_MOST_CREDIBLE_W, amps * charger.voltage_v)
    failsafe_warning = None
    if failsafe_a and failsafe_a > charger.failsafe_a + 0.05:
        failsafe_warning = (
            f"the charger's own safe current is {failsafe_a:g} A: it applies if the gateway fails"
        )
    return ChargerReading(
        at=at,
        plug=plug,
        power_w=max(0.0, power_w),
        offered_a=offered_a,
        currents_a=currents_a,
        voltage_v=max(voltages_v, default=0.0) or None,
        counter_wh=number(values, "energy"),
        failsafe_a=failsafe_a,
        is_estimate=not currents_a and number(values, "power") is None,
        warning="; ".join(filter(None, [*remarks, warning, failsafe_warning])) or None,
        phases=phases,
    )
