"""The unit that a column's heading names."""

import re
from typing import Literal

import numpy as np

from dso_sim.programs.forecast import Floats
from gateway.tables.series import Series

Quantity = Literal["power", "price", "temperature"]

# To kW or kWh, to a price per kWh, and to °C.
_FACTORS: dict[Quantity, dict[str, float]] = {
    "power": {"W": 1e-3, "kW": 1, "MW": 1e3, "GW": 1e6, "Wh": 1e-3, "kWh": 1, "MWh": 1e3, "GWh": 1e6},
    "price": {"ct/kWh": 1e-2, "/kWh": 1, "/MWh": 1e-3},
    "temperature": {"C": 1, "F": 5 / 9},
}
_HUNDREDTHS = re.compile(r"cts?|cents?|centimes?|c|¢|p|pence|rp|rappen|[øöo]re|gr")
_WHOLE = re.compile(r"|eur|euros?|usd|gbp|chf|[dns]ok|[ds]ek|dkk|kr|pln|czk|[ac][ua]d|price|preis|cost|[€$£]")


def unit_in(heading: str, quantity: Quantity) -> str:
    """Returns the unit that a heading names, looking in its brackets first. Raises ValueError if unclear."""
    for text in (" ".join(re.findall(r"[(\[]([^)\]]*)", heading)), heading):
        found = _price_units(text.lower()) if quantity == "price" else _plain_units(text.lower(), quantity)
        if len(found) == 1:
            return found.pop()
    choices = ", ".join(_FACTORS[quantity])
    raise ValueError(f"{heading!r} does not name its unit of {quantity}: give 'unit', one of {choices}")


def to_standard_unit(series: Series, unit: str, quantity: Quantity) -> Floats:
    """Returns the values in kW, as a price per kWh, or in °C. Energy becomes the mean power of its step."""
    zero = 32 if unit == "F" else 0
    values = (np.array(series.values) - zero) * _FACTORS[quantity][unit]
    is_energy = quantity == "power" and unit.endswith("h")
    return np.asarray(values * 3600 / np.array(series.spans_s) if is_energy else values)


def _plain_units(text: str, quantity: Quantity) -> set[str]:
    words = re.findall(r"(?<![a-z/])[a-z]+(?![a-z/])", text)
    return {unit for unit in _FACTORS[quantity] if unit.lower() in words}


def _price_units(text: str) -> set[str]:
    found = set()
    for money, per in re.findall(r"([^\W\d_]*|[€$£¢])\.?[ _]?(?:/|(?<![a-z])per|_)[ _]?([km])wh", text):
        if _WHOLE.fullmatch(money):
            found.add("/kWh" if per == "k" else "/MWh")
        elif _HUNDREDTHS.fullmatch(money) and per == "k":
            found.add("ct/kWh")
    return found
