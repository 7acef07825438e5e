"""The keys for taking part in PDR, which chargers and heaters share."""

from typing import Annotated

from pydantic import Field

from gateway import units
from gateway.config.fields import Duration, Identifier, Section, between
from gateway.core.pdr import MAX_PERIODS, PdrTerms

_USUAL = PdrTerms("")


class OptOutSection(Section):
    in_a_row: int = Field(_USUAL.max_in_a_row, ge=1, le=MAX_PERIODS)
    min_share: Annotated[float, between(units.share, "0%", "99%")] | None = None
    periods: int = Field(_USUAL.periods, ge=1, le=MAX_PERIODS)

    def terms(self, load_class: str, stagger_s: float | None = None) -> PdrTerms:
        return PdrTerms(load_class, self.in_a_row, self.min_share, self.periods, stagger_s)


class PdrKeys(Section):
    kind: str
    load_class: Identifier | None = Field(None, alias="class")
    opt_out: OptOutSection | None = None
    stagger: Duration | None = None

    def pdr_terms(self) -> PdrTerms:
        rules = self.opt_out or OptOutSection.model_validate({})
        return rules.terms(self.load_class or self.kind, self.stagger)
