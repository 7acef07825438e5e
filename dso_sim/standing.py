"""Keeping all of a home's standing limits readable, though its broker retains only the last message."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from math import inf

from gateway import mqtt
from gateway.core.limits.timeline import Limit, Timeline, overlapping, with_limit
from gateway.core.limits.wrong_clock import outrank
from gateway.protocol.messages import DroppedError, check_limit, encode_limit, parse_limit, parse_standing

_RETAINED_WITHIN_S = 0.1
_ECHO_WITHIN_S = 2.0
# Each time, another sender has come in between.
_MOST_PUBLICATIONS = 5


@dataclass(frozen=True)
class Delivery:
    # The broker has passed the message back, so this login may read the topic.
    was_echoed: bool
    # How many standing limits did not fit into the message.
    left_out: int


def limits_in(payload: bytes, now: float) -> list[Limit]:
    """Returns all the limits in a message that a gateway would accept."""
    found: list[Limit] = []
    with suppress(DroppedError):
        found.append(parse_limit(payload))
        found += parse_standing(payload)
    accepted = []
    for limit in found:
        with suppress(DroppedError):
            check_limit(limit, now)
            accepted.append(limit)
    return accepted


def lay_over(timeline: Timeline, limits: Iterable[Limit]) -> Timeline:
    for limit in limits:
        timeline = with_limit(timeline, limit)
    return timeline


def standing_beside(limit: Limit, timeline: Timeline, now: float) -> list[Limit]:
    """Returns the stretches of the timeline that have yet to end, as far as that limit does not tell them."""
    ahead = timeline[overlapping(timeline, now, inf)]
    own = (limit,)
    return [other for other in ahead if with_limit(own, other) != own]


async def publish_limit(client: mqtt.Client, topic: str, limit: Limit, now: float) -> Delivery:
    """Publishes a limit together with those in the retained message, which it replaces.

    The new limit is the operator's last word, so it outranks even one that a wrong clock has dated later.
    """
    # A refusal must not keep the limit from going out. It shows in the missing echo.
    await client.subscribe(topic, qos=1)
    retained = await _next_payload(client, topic, _RETAINED_WITHIN_S)
    known = lay_over((), limits_in(retained or b"", now))
    for _ in range(_MOST_PUBLICATIONS):
        # Another sender may have passed this very limit on.
        others = tuple(old for old in known if (old.issued, old.limit_w) != (limit.issued, limit.limit_w))
        limit = outrank(others, limit)
        standing = standing_beside(limit, with_limit(known, limit), now)
        payload = encode_limit(limit, standing).encode()
        await client.publish(topic, payload, qos=1, retain=True)
        # Whatever the broker passes on before the echo has just been replaced by this message.
        before = known
        while (heard := await _next_payload(client, topic, _ECHO_WITHIN_S)) not in (None, payload):
            known = lay_over(known, limits_in(heard or b"", now))
        if heard is None or known == before:
            break
    return Delivery(heard is not None, len(standing) - len(parse_standing(payload)))


async def _next_payload(client: mqtt.Client, topic: str, within_s: float) -> bytes | None:
    with suppress(TimeoutError):
        async with asyncio.timeout(within_s):
            async for message in client.messages:
                if message.topic.value == topic:
                    return message.payload
    return None
