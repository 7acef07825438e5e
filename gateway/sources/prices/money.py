"""Prices and their units as people write them. Each parser raises ValueError saying what would be right."""

import re
from dataclasses import dataclass

# Of a kWh, in any currency.
MAX_PRICE = 10_000.0
# From here on a number without a unit may as well mean cents, or a MWh.
PLAIN_BELOW = 2.0

_CODES = "eur usd gbp chf dkk nok sek isk pln czk huf ron bgn rsd uah aud nzd cad jpy krw cny inr zar brl mxn"
_CURRENCIES = (
    {code: code.upper() for code in _CODES.split()}
    | {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "zł": "PLN", "kč": "CZK", "ft": "HUF"}
    | dict.fromkeys(("$", "¥", "kr", "fr"), "")
)
_CENTS = "c ct cts cent cents ¢ eurocent eurocents eurct €ct €c c€ ct€ snt p pence øre öre ore rp rappen gr"
_HUNDREDTHS = frozenset(_CENTS.split())
_MONEY = "|".join(map(re.escape, sorted({*_CURRENCIES, *_HUNDREDTHS}, key=lambda word: (-len(word), word))))
_PER = r"(?:/|per|pro|je)"
_UNIT = re.compile(rf"(?:({_MONEY})\.?)? ?(?:{_PER} ?([km]wh))?")
_NUMBER_WITH_UNIT = re.compile(
    r"([+-]?) ?([^\d.,+-]*?) ?([+-]?[.,]?\d[\d.,'\u2019 ]*(?:e[+-]?\d+)?)(.*)", re.DOTALL
)
_EXAMPLES = "'0.30', '30 ct/kWh' or '300 EUR/MWh'"


@dataclass(frozen=True)
class Unit:
    # How many of it make one whole coin a kWh. None where nothing says what the money buys.
    divisor: float | None
    currency: str = ""


@dataclass(frozen=True)
class Price:
    per_kwh: float
    currency: str = ""


def unit_of(text: object) -> Unit:
    """Parses a unit like `ct/kWh`, `EUR/MWh` or `/kWh`."""
    unit = _match_unit(_normalise(text))
    if unit is None or unit.divisor is None:
        raise ValueError(f"{str(text)[:64]!r} is not a price's unit: write EUR/kWh, ct/kWh or EUR/MWh")
    return unit


def unit_named_in(heading: str) -> Unit | None:
    """Returns the unit in a heading like `Price [EUR/MWh]`, `price_ct_per_kwh` or `Preis (Cent)`, if any."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", heading[:200]).lower().replace("_", " ")
    money = rf"(?<![^\W\d])({_MONEY})"
    if match := re.search(rf"(?:{money}\.? ?{_PER}?|/|\bper|\bpro) ?([km]wh)", words):
        return _match_unit(f"{match[1] or ''}/{match[2]}")
    match = re.search(rf"{money}(?![^\W\d])", words)
    # A letter or two may mean anything.
    is_cents = match and match[1] in _HUNDREDTHS and match[1] not in ("c", "p", "gr", "ore")
    return _match_unit(match[1]) if match and is_cents else None


def split_off_unit(text: str) -> tuple[str, Unit | None]:
    """Splits `€0,30/kWh` into `0,30` and its unit. Text with no known unit comes back as it is."""
    match = _NUMBER_WITH_UNIT.fullmatch(_normalise(text))
    unit = _match_unit((match[2] + match[4]).strip()) if match and (match[2] or match[4]) else None
    return (match[1] + match[3].strip(), unit) if match and unit else (text, None)


def price(text: object) -> Price:
    """Parses a price like `0.30`, `30 ct/kWh` or `300 EUR/MWh`."""
    digits, unit = split_off_unit(_normalise(text))
    if not re.fullmatch(r"[+-]?(\d+([.,]\d+)?|[.,]\d+)", digits):
        raise ValueError(f"{str(text)[:64]!r} is not a price: write it like {_EXAMPLES}")
    value = float(digits.replace(",", "."))
    divisor = unit and unit.divisor
    if not unit and abs(value) >= PLAIN_BELOW:
        raise ValueError(
            f"{text!r} has no unit, so it is ambiguous: write '{digits} ct/kWh' or '{digits}/kWh'"
        )
    if divisor == 1000 and re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", digits):
        raise ValueError(f"{text!r} is ambiguous: write it with no thousands mark, and two decimals at most")
    if abs(per_kwh := value / (divisor or 1)) >= MAX_PRICE:
        raise ValueError(f"{text!r} is out of range: a kWh must cost less than {MAX_PRICE:.0f}")
    return Price(round(per_kwh, 9), unit.currency if unit else "")


def currency(text: object) -> str:
    if not isinstance(text, str) or not re.fullmatch(r"[^\W\d_]{1,4}|[€$£¥]", text):
        raise ValueError("expected a currency, like EUR")
    return _CURRENCIES.get(text.lower()) or text


def _normalise(text: object) -> str:
    if not isinstance(text, str) or len(text) > 64:
        return ""
    return " ".join(text.lower().replace("\u2212", "-").split())


def _match_unit(text: str) -> Unit | None:
    match = _UNIT.fullmatch(text)
    if not text or not match:
        return None
    is_cents = match[1] in _HUNDREDTHS
    # Nobody prices a MWh in cents without saying so.
    energy = {"kwh": 1, "mwh": 1000}.get(match[2], 1 if is_cents else None)
    return Unit(energy and energy * (100 if is_cents else 1), _CURRENCIES.get(match[1], ""))
