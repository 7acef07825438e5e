"""The gateway's link to the operator: limits and signals in, status and requests out."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import inf

from gateway import mqtt
from gateway.base.clock import Clock
from gateway.base.drops import Drops
from gateway.base.logs import Outage
from gateway.base.tasks import running
from gateway.core.limits.ledger import MESSAGES
from gateway.core.limits.timeline import Limit
from gateway.core.settings import Home
from gateway.mqtt.acks import read
from gateway.mqtt.broker import Broker, stay_connected, subscribe
from gateway.ports.sources import (
    AdmissionDecision,
    ClassSignal,
    Health,
    HomeReport,
    OperatorSink,
    ProgramSignal,
    Source,
    SourceContext,
    SourceSpec,
)
from gateway.protocol import topics
from gateway.protocol.messages import DroppedError, decode, encode_status, parse_limit, parse_standing
from gateway.protocol.programs import DecisionMessage, decode_codebook, decode_pdr, decode_release
from gateway.sources.dso.notices import Notice, notices

STATUS_PERIOD_S = 30.0
# A retained limit follows the subscription at once; this is how long to give it.
_RETAINED_WITHIN_S = 0.2
_REPEATS_REVIEW_S = 10.0


@dataclass(frozen=True)
class Operator(SourceSpec):
    broker: Broker
    home_id: str
    cell: str | None = None
    # The programmes that this house takes part in. It subscribes to no other, which an ACL may refuse.
    in_admission: bool = False
    in_ddls: bool = False
    pdr_classes: tuple[str, ...] = ()
    status_period_s: float = STATUS_PERIOD_S

    @property
    def name(self) -> str:
        return MESSAGES

    def build(self, context: SourceContext) -> "OperatorLink":
        return OperatorLink(self, context.clock)


def operator_for(broker: Broker, home_id: str, cell: str | None, home: Home) -> Operator:
    """Returns the link's settings, with the programmes that the home's loads take part in."""
    programs = {appliance.program for appliance in home.appliances}
    pdr_terms = [*(heater.pdr for heater in home.heaters), *(charger.pdr for charger in home.chargers)]
    return Operator(
        broker,
        home_id,
        cell,
        in_admission="admission" in programs,
        in_ddls="ddls" in programs or any(charger.in_ddls for charger in home.chargers),
        pdr_classes=tuple(dict.fromkeys(terms.load_class for terms in pdr_terms if terms)),
    )


class OperatorLink(Source):
    """A message is acknowledged only once the sink has stored it."""

    def __init__(self, operator: Operator, clock: Clock) -> None:
        self._operator = operator
        self._clock = clock
        self._decoders = _decoders_for(operator, clock)
        # The power, and whether a load is waiting.
        self._status: tuple[float, bool] | None = None
        # By the ticket's id and the kind of notice.
        self._notices: dict[tuple[str, str], Notice] = {}
        self._status_changed = asyncio.Event()
        self._notices_changed = asyncio.Event()
        self._outage = Outage("operator link", broker=str(operator.broker))
        self._drops = Drops()
        self._is_connected = False
        self._has_retained = False

    async def run(self, sink: OperatorSink) -> None:
        operator = self._operator
        identifier = f"energy-gateway-{operator.home_id}"
        await stay_connected(
            operator.broker, identifier, self._outage, partial(self._use, sink), holds_acks=True
        )

    def health(self) -> Health:
        problem = self._outage.cause
        return Health(
            self._has_retained or problem is not None, self._is_connected, problem, self._drops.count
        )

    def report(self, report: HomeReport) -> None:
        if self._status is None or self._status[1] != report.is_waiting:
            self._status_changed.set()
        self._status = (report.power_w, report.is_waiting)
        standing: dict[tuple[str, str], Notice] = {
            (notice.ticket.id, notice.kind): notice for notice in notices(report.state)
        }
        if standing.keys() - self._notices.keys():
            self._notices_changed.set()
        self._notices = standing

    async def _use(self, sink: OperatorSink, client: mqtt.Client) -> None:
        limits, *others = self._decoders
        await subscribe(client, limits)
        for topic in others:
            # A refusal here must not cost the limits.
            await client.subscribe(topic, qos=1)
        self._is_connected = True
        try:
            async with running(self._send_statuses(client), self._send_notices(client)):
                await read(client, partial(self._receive, sink), sink.stored)
        finally:
            self._is_connected = False

    def _receive(self, sink: OperatorSink, message: mqtt.Message) -> None:
        topic = message.topic.value
        # Some brokers hand out retained messages that nobody asked for.
        if topic not in self._decoders:
            return
        try:
            signal = self._decoders[topic](message.payload)
            if isinstance(signal, Limit):
                self._receive_standing(sink, message)
                sink.limit(signal)
            else:
                sink.program(signal)
        except DroppedError as why:
            self._drops.note(topic, str(why))

    def _receive_standing(self, sink: OperatorSink, message: mqtt.Message) -> None:
        """Delivers the limits that a limit brings along. A fault among them costs no other."""
        try:
            standing = parse_standing(message.payload)
        except DroppedError as why:
            self._drops.note(message.topic.value, str(why))
            return
        for limit in standing:
            with suppress(DroppedError):
                sink.limit(limit, is_repeat=True)

    async def _send_statuses(self, client: mqtt.Client) -> None:
        await asyncio.sleep(_RETAINED_WITHIN_S)
        self._has_retained = True
        while True:
            if self._status:
                await client.publish(
                    topics.status(self._operator.home_id),
                    encode_status(self._clock.now(), *self._status),
                    qos=1,
                )
            await self._clock.wait(self._status_changed, self._operator.status_period_s)

    async def _send_notices(self, client: mqtt.Client) -> None:
        """Each new connection begins by telling all that stands, since anything may have been lost."""
        sent_at: dict[tuple[str, str], float] = {}
        while True:
            sent_at = {key: at for key, at in sent_at.items() if key in self._notices}
            for key, notice in self._notices.items():
                if key not in sent_at or self._clock.steady() >= sent_at[key] + notice.repeat_s:
                    sent_at[key] = self._clock.steady()
                    await client.publish(
                        *notice.message(self._operator.home_id, self._operator.cell or ""), qos=1
                    )
            await self._clock.wait(self._notices_changed, _REPEATS_REVIEW_S if self._notices else inf)


def _decoders_for(operator: Operator, clock: Clock) -> dict[str, Callable[[bytes], Limit | ProgramSignal]]:
    """Returns the decoder for each topic to subscribe to. The limits' topic comes first."""

    def read_decision(payload: bytes) -> AdmissionDecision:
        decision = decode(DecisionMessage, payload)
        return AdmissionDecision(decision.id, decision.admit)

    def read_pdr(load_class: str, payload: bytes) -> ClassSignal:
        return ClassSignal(load_class, decode_pdr(payload, clock.now()))

    decoders: dict[str, Callable[[bytes], Limit | ProgramSignal]] = {
        topics.limit(operator.home_id): parse_limit
    }
    if operator.in_admission:
        decoders[topics.admission(operator.home_id, "decision")] = read_decision
    if (cell := operator.cell) is None:
        return decoders
    if operator.in_ddls:
        decoders[topics.ddls(cell, "codebook")] = decode_codebook
        decoders[topics.ddls(cell, "release")] = lambda payload: decode_release(payload, clock.now())
    for load_class in operator.pdr_classes:
        decoders[topics.pdr(cell, load_class)] = partial(read_pdr, load_class)
    return decoders
