"""Modbus on the wire, seen from the device. It shares no code with the gateway's client library."""

import struct
from dataclasses import dataclass
from typing import Literal

from dso_sim.house.device import (
    ILLEGAL_FUNCTION,
    READ_COILS,
    READS,
    WRITE_COIL,
    WRITE_MANY,
    WRITE_ONE,
    Emulator,
    RefusedError,
    require,
)

Framing = Literal["tcp", "rtu"]


@dataclass(frozen=True)
class Request:
    unit: int
    function: int
    data: bytes
    # RTU has none.
    transaction: int | None = None

    @property
    def address(self) -> int:
        return int.from_bytes(self.data[:2])

    def reply(self, pdu: bytes) -> bytes:
        if self.transaction is not None:
            return struct.pack(">3HB", self.transaction, 0, len(pdu) + 1, self.unit) + pdu
        frame = bytes([self.unit]) + pdu
        return frame + _crc(frame)


def take_request(buffer: bytearray, framing: Framing) -> Request | None:
    """Removes one whole frame from the buffer and returns it, or None. Noise empties the buffer."""
    return _take_tcp(buffer) if framing == "tcp" else _take_rtu(buffer)


def _take_tcp(buffer: bytearray) -> Request | None:
    if len(buffer) < 8:
        return None
    transaction, protocol, length, unit, function = struct.unpack_from(">3H2B", buffer)
    if protocol != 0 or not 2 <= length <= 254:
        buffer.clear()
        return None
    if len(buffer) < 6 + length:
        return None
    data = bytes(buffer[8 : 6 + length])
    del buffer[: 6 + length]
    return Request(unit, function, data, transaction)


def _take_rtu(buffer: bytearray) -> Request | None:
    if len(buffer) < 4:
        return None
    # A stream has no silence to end a frame, so the function code must give the length.
    if buffer[1] in (15, WRITE_MANY):
        length = 9 + (buffer[6] if len(buffer) > 6 else 0)
    else:
        length = 8 if 1 <= buffer[1] <= 6 else len(buffer)
    if len(buffer) < length:
        return None
    frame = bytes(buffer[:length])
    if _crc(frame[:-2]) != frame[-2:]:
        buffer.clear()
        return None
    del buffer[:length]
    return Request(frame[0], frame[1], frame[2:-2])


def _crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")


def answer(emulator: Emulator, request: Request) -> bytes:
    """Carries out a request, and returns the reply's PDU, which may be an exception reply."""
    try:
        return bytes([request.function]) + _carry_out(emulator, request.function, request.data)
    except RefusedError as refusal:
        return bytes([request.function | 0x80, refusal.code])


def _carry_out(emulator: Emulator, function: int, data: bytes) -> bytes:
    if function not in (*READS, WRITE_COIL, WRITE_ONE, WRITE_MANY):
        emulator.misuse.append(f"wrong function code {function}")
        raise RefusedError(ILLEGAL_FUNCTION)
    require(len(data) >= 7 if function == WRITE_MANY else len(data) == 4)
    address, number = struct.unpack_from(">2H", data)
    if function in READS:
        require(number > 0)
        words = emulator.read(function, address, number)
        if function == READ_COILS:
            body = sum(bit << place for place, bit in enumerate(words)).to_bytes((number + 7) // 8, "little")
        else:
            body = struct.pack(f">{number}H", *words)
        return bytes([len(body)]) + body
    if function == WRITE_MANY:
        require(data[4] == 2 * number == len(data) - 5)
        emulator.write(function, address, struct.unpack_from(f">{number}H", data, 5))
    elif function == WRITE_COIL:
        require(number in (0, 0xFF00))
        emulator.write(function, address, [int(number > 0)])
    else:
        emulator.write(function, address, [number])
    return data[:4]
