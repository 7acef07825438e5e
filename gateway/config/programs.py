"""The keys for taking part in PDR, which chargers and heaters share."""

from typing import Annotated

from gateway.base import units
from gateway.base.fields import Duration, Identifier, Section, between, key
from gateway.core.programs.pdr import MAX_PERIODS, PdrTerms

_DEFAULTS = PdrTerms("")


class OptOutSection(Section):
    in_a_row: int = key(
        _DEFAULTS.max_in_a_row, "After this many periods with nothing, it sits one out", ge=1, le=MAX_PERIODS
    )
    min_share: Annotated[float, between(units.share, "0%", "99%")] | None = key(
        None, "It also sits out while its mean share of the last `periods` is at most this"
    )
    periods: int = key(_DEFAULTS.periods, "For `min_share`", ge=1, le=MAX_PERIODS)

    def terms(self, load_class: str, stagger_s: float | None = None) -> PdrTerms:
        return PdrTerms(load_class, self.in_a_row, self.min_share, self.periods, stagger_s)


class PdrKeys(Section):
    load_class: Identifier | None = key(
        None, "Under PDR, whose signal it follows; by default its `kind`", alias="class"
    )
    opt_out: OptOutSection | None = key(None, "Under [PDR](demand-response.md), when it takes no part")
    stagger: Duration | None = key(
        None, "Under PDR, the most that it follows a signal late; by default a tenth of the period"
    )

    def pdr_terms(self, kind: str) -> PdrTerms:
        """Returns the load's terms under PDR. Its class is its `kind`, unless the config names another."""
        rules = self.opt_out or OptOutSection.model_validate({})
        return rules.terms(self.load_class or kind, self.stagger)
