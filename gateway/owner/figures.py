"""How energies, money and times are given in the status."""

from datetime import tzinfo

from gateway.core.model.localtime import iso


def kwh(energy_wh: float) -> float:
    return round(energy_wh / 1000, 6)


def money(amount: float | None) -> float | None:
    # Adding 0 turns -0.0 into 0.0.
    return None if amount is None else round(amount, 4) + 0.0


def to_the_second(at: float, zone: tzinfo) -> str:
    return iso(round(at), zone)
