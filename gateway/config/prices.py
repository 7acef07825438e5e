"""The `prices` section."""

from dataclasses import dataclass

from gateway.config.fields import Section, parse
from gateway.config.loads import Context


class PricesSection(Section):
    pass


@dataclass(frozen=True)
class Tariff:
    currency: str = ""


def read_prices(context: Context, raw: object) -> Tariff | None:
    parse(context.document, ("prices",), PricesSection, raw)
    return None
