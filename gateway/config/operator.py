"""The section `operator`: the broker that the operator's messages come from."""

from gateway.base.fields import Identifier, key
from gateway.config.sections import BrokerSection, read_broker
from gateway.mqtt.broker import exposure
from gateway.ports.kinds import Context, Site, SourceKind
from gateway.sources.dso.link import Operator, operator_for


class OperatorSection(BrokerSection):
    cell: Identifier | None = key(None, "The group that DDLS and PDR are broadcast to")


def _read(context: Context, section: OperatorSection, site: Site) -> Operator:
    broker = read_broker(context.document, ("operator",), section)
    if warning := exposure(broker):
        context.note(("operator", "url"), warning)
    return operator_for(broker, site.home_id, section.cell, site.home)


OPERATOR = SourceKind(OperatorSection, _read)
