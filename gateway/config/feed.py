"""The section `feed`: fixed bounds on the controlled loads."""

from math import inf
from typing import Annotated

from gateway.base import units
from gateway.base.fields import Section, between, key, parse
from gateway.core.settings import Feed
from gateway.ports.kinds import Context


class FeedSection(Section):
    max_current: Annotated[float, between(units.current_a, "6 A", "4000 A")] | None = key(
        None, "What all controlled loads together may draw on each phase"
    )
    max_imbalance: Annotated[float, between(units.apparent_power_va, "1 kVA", "1000 kVA")] | None = key(
        None, "What the cars on fewer than three phases may together draw on a phase: `4.6 kVA` in Germany"
    )


def read_feed(context: Context, raw: object) -> Feed | None:
    section = parse(context.document, ("feed",), FeedSection, raw)
    if section is None:
        return None
    if section.max_current is None and section.max_imbalance is None:
        context.document.complain(
            ("feed",), "give 'max_current', like 63 A, or 'max_imbalance', like 4.6 kVA"
        )
    unbalanced_a = (section.max_imbalance or inf) / context.voltage_v
    return Feed(section.max_current or inf, unbalanced_a, context.voltage_v)
