"""The payloads of admission control, DDLS and PDR."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gateway.core.programs.broadcasts import Codebook, PdrSignal, Release, Scheme
from gateway.protocol.messages import MAX_POWER_W, DroppedError, Instant, Message, Span, check_issued, decode

MAX_QUEUES = 256
MAX_CODE_STEPS = 288
MAX_CODEBOOK_BYTES = 64 * 1024
MAX_DURATION_S = 86400

Name = Annotated[str, Field(min_length=1, max_length=128)]
Power = Annotated[float, Field(ge=0, le=MAX_POWER_W)]
Stamp = Annotated[int, Field(ge=-1, lt=2**53)]


class RequestMessage(Message):
    id: Name
    at: Instant
    power_w: Power
    duration_s: float = Field(gt=0, le=MAX_DURATION_S)
    # This is true if the load runs without having been admitted.
    started: bool = False


class DecisionMessage(Message):
    id: Name
    admit: bool


class DoneMessage(Message):
    id: Name
    at: Instant


class CodebookMessage(Message):
    id: Name
    step_s: float = Field(ge=0.1, le=21600)
    codes: list[Annotated[list[Power], Field(min_length=1, max_length=MAX_CODE_STEPS)]] = Field(
        min_length=1, max_length=MAX_QUEUES
    )


class ArrivalMessage(Message):
    token: Name
    codebook: Name
    queue: int = Field(ge=0, lt=MAX_QUEUES)
    stamp: Stamp
    state: Literal["waiting", "started", "left"]


class ReleaseMessage(Message):
    codebook: Name
    issued: Instant
    until: Instant
    stamps: list[Stamp] = Field(min_length=1, max_length=MAX_QUEUES)


class PdrMessage(Span):
    scheme: Scheme
    z: float = Field(ge=0)
    q: int | None = Field(None, ge=1, le=1000)

    @model_validator(mode="after")
    def _z_fits_the_scheme(self) -> Self:
        if self.scheme != "du" and self.z > 1:
            raise ValueError("z must be from 0 to 1")
        if self.scheme == "du" and (self.q is None or self.z > self.q or self.z % 1):
            raise ValueError("du needs q, and a whole z from 0 to q")
        return self


def decode_codebook(payload: bytes) -> Codebook:
    """Returns the DDLS codebook in the payload. Raises DroppedError."""
    message = decode(CodebookMessage, payload, MAX_CODEBOOK_BYTES)
    return Codebook(message.id, message.step_s, tuple(map(tuple, message.codes)))


def decode_release(payload: bytes, now: float) -> Release:
    """Returns the DDLS release in the payload. Raises DroppedError, also if its times are not credible."""
    message = decode(ReleaseMessage, payload)
    release = Release(
        message.codebook, message.issued.timestamp(), message.until.timestamp(), tuple(message.stamps)
    )
    check_issued(release.issued, now, release.until, now)
    if release.until > now + MAX_DURATION_S:
        raise DroppedError("valid for more than a day")
    return release


def decode_pdr(payload: bytes, now: float) -> PdrSignal:
    """Returns the PDR signal in the payload. Raises DroppedError, also if its times are not credible."""
    message = decode(PdrMessage, payload)
    times = (message.issued.timestamp(), message.start.timestamp(), message.end.timestamp())
    check_issued(*times, now)
    return PdrSignal(*times, message.scheme, message.z, message.q or 1)
