"""The JSON payloads. Unknown fields are ignored; anything else that is wrong drops the whole message."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Annotated, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    model_validator,
)

from gateway.core.limits.timeline import Limit

MAX_BYTES = 8192
MAX_POWER_W = 10_000_000
MAX_SPAN_S = 366 * 86400
# A limit issued far in the future would outrank every correction until then.
_MAX_SKEW_S = 86400
_YEAR_3000 = 32_503_680_000
# A limit that ended longer ago than the longest window is of no use even for the record.
_LONGEST_LATE_S = 31 * 86400


class DroppedError(Exception):
    """Why a message changes nothing."""


def _instant(value: object) -> datetime:
    try:
        parsed = value if isinstance(value, datetime) else datetime.fromisoformat(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError("not a time in ISO 8601") from None
    if parsed.tzinfo is None or not 1970 <= parsed.year < 3000:
        raise ValueError("a time needs an offset, and a year from 1970 to 2999")
    return parsed


Instant = Annotated[datetime, BeforeValidator(_instant), PlainSerializer(datetime.isoformat)]


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class Span(Message):
    issued: Instant
    start: Instant
    end: Instant

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if not 0 < (self.end - self.start).total_seconds() <= MAX_SPAN_S:
            raise ValueError("end must be after start, by a year at most")
        return self


class LimitMessage(Span):
    limit_w: float = Field(ge=0, le=MAX_POWER_W)


_Seconds = Annotated[float, Field(ge=0, lt=_YEAR_3000)]


class RetainedLimit(LimitMessage):
    """A broker retains one message on a topic, so each limit brings along the others that still stand."""

    # Each is [issued, start, end, limit_w], in Unix time: so that a day's quarter hours fit into a message.
    standing: tuple[
        tuple[_Seconds, _Seconds, _Seconds, Annotated[float, Field(ge=0, le=MAX_POWER_W)]], ...
    ] = ()


class StatusMessage(Message):
    at: Instant
    power_w: float = Field(ge=-MAX_POWER_W, le=MAX_POWER_W)
    waiting: bool


AnyMessage = TypeVar("AnyMessage", bound=Message)


def decode(model: type[AnyMessage], payload: bytes, max_bytes: int = MAX_BYTES) -> AnyMessage:
    if len(payload) > max_bytes:
        raise DroppedError(f"larger than {max_bytes} bytes")
    try:
        return model.model_validate_json(payload)
    except ValidationError as failure:
        error = failure.errors(include_input=False)[0]
        raise DroppedError(": ".join([*map(str, error["loc"]), error["msg"]])) from None


def parse_limit(payload: bytes) -> Limit:
    """Returns the limit as it was sent, whatever the time is now. Raises DroppedError."""
    message = decode(LimitMessage, payload)
    return Limit(
        message.issued.timestamp(), message.start.timestamp(), message.end.timestamp(), message.limit_w
    )


def parse_standing(payload: bytes) -> list[Limit]:
    """Returns the other limits that a limit's message brings along. Raises DroppedError."""
    if b"standing" not in payload:
        return []
    limits = [Limit(*row) for row in decode(RetainedLimit, payload).standing]
    if not all(0 < limit.end - limit.start <= MAX_SPAN_S for limit in limits):
        raise DroppedError("standing: end must be after start, by a year at most")
    return limits


def decode_limit(payload: bytes, now: float) -> Limit:
    """Returns the limit, which may have ended. Raises DroppedError."""
    limit = parse_limit(payload)
    check_limit(limit, now)
    return limit


def check_limit(limit: Limit, now: float) -> None:
    """Raises DroppedError for a limit that is far from now."""
    check_not_long_past(limit, now)
    check_issued(limit.issued, limit.start, float("inf"), now)


def check_not_long_past(limit: Limit, now: float) -> None:
    """A limit that has lately ended still belongs in the history and the budget."""
    if limit.end + _LONGEST_LATE_S <= now:
        raise DroppedError("expired")


def check_issued(issued: float, start: float, end: float, now: float) -> None:
    if end <= now:
        raise DroppedError("expired")
    if issued > now + _MAX_SKEW_S or start > now + MAX_SPAN_S:
        raise DroppedError("issued more than a day, or starting more than a year, in the future")


def instant(at: float) -> datetime:
    return datetime.fromtimestamp(at, UTC)


def encode_limit(limit: Limit, standing: Sequence[Limit] = ()) -> str:
    """Returns the message, with as many of the first standing limits as fit into MAX_BYTES."""
    issued, start, end = map(instant, (limit.issued, limit.start, limit.end))
    rows = []
    # The rest of the message takes less than this.
    left = MAX_BYTES - 256
    for other in standing:
        row = (round(other.issued, 6), round(other.start, 6), round(other.end, 6), other.limit_w)
        left -= len(",".join(map(repr, map(float, row)))) + len("[],")
        if left < 0:
            break
        rows.append(row)
    message = RetainedLimit(issued=issued, start=start, end=end, limit_w=limit.limit_w, standing=tuple(rows))
    return message.model_dump_json(exclude_defaults=True)


def encode_status(at: float, power_w: float, waiting: bool) -> str:
    return StatusMessage(at=instant(at), power_w=power_w, waiting=waiting).model_dump_json()
