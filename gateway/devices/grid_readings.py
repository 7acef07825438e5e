"""What the drivers of all grid meters share. Import is positive."""

from collections.abc import Mapping, Sequence
from math import copysign

from gateway.core.model.readings import GridReading, Offline
from gateway.ports.devices import Finding, Reading

MOST_CREDIBLE_W = 1_000_000.0
MOST_CREDIBLE_A = 1500.0
CREDIBLE_V = (80.0, 300.0)


def grid_reading(
    at: float,
    power_w: float,
    powers_w: Sequence[float],
    currents_a: Sequence[float],
    voltage_v: float,
    inverted: bool,
) -> GridReading:
    """A current takes its sign from the phase's power; failing that, it counts as import."""
    sign = -1 if inverted else 1
    if not powers_w and len(currents_a) == 1:
        powers_w = [power_w]
    if not currents_a:
        currents_a = [abs(watts) / voltage_v for watts in powers_w]
    if len(powers_w) != len(currents_a):
        return GridReading(at, sign * power_w, tuple(map(abs, currents_a)))
    # A current that is mostly reactive shows no direction.
    signed = (
        copysign(amps, sign * watts) if abs(watts) > abs(amps) * voltage_v / 2 else abs(amps)
        for amps, watts in zip(currents_a, powers_w, strict=True)
    )
    return GridReading(at, sign * power_w, tuple(signed))


def diagnose_meter(device: str, reading: Reading, values: Mapping[str, object] | None = None) -> Finding:
    """Describes a meter for `probe`: by its own `values` if it has any, or else by its reading."""
    if isinstance(reading, Offline):
        return Finding(device, values or {}, reading.cause)
    assert isinstance(reading, GridReading)
    currents = {f"current_l{line}": amps for line, amps in enumerate(reading.currents_a, start=1)}
    hints = (
        ["it shows export: if nothing is generating now, set 'invert: true'"] if reading.power_w < 0 else []
    )
    return Finding(device, values or {"power": reading.power_w, **currents}, None, hints)
