"""What every emulated Modbus device has: a register map, and the rules for reaching it."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

READ_COILS = 1
HOLDING = 3
INPUT = 4
WRITE_COIL = 5
WRITE_ONE = 6
WRITE_MANY = 16
READS = (READ_COILS, HOLDING, INPUT)
ILLEGAL_FUNCTION = 1
ILLEGAL_ADDRESS = 2
ILLEGAL_VALUE = 3

# The words of each value, by the address of the first.
Values = dict[int, tuple[int, ...]]


class RefusedError(Exception):
    """Becomes a Modbus exception reply."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


def require(acceptable: bool) -> None:
    """Refuses the request with "illegal value" unless the condition holds."""
    if not acceptable:
        raise RefusedError(ILLEGAL_VALUE)


def values(address: int, kind: str, *numbers: float, low_first: bool = False) -> Values:
    """Lays numbers of one `struct` kind out as registers from `address` on, at least two addresses apart."""
    laid_out: Values = {}
    for number in numbers:
        raw = struct.pack(f">{kind}", number if kind in "fd" else round(number))
        words = struct.unpack(f">{len(raw) // 2}H", raw)
        laid_out[address] = words[::-1] if low_first else words
        address += max(2, len(words))
    return laid_out


def singles(words: dict[int, float]) -> Values:
    """Lays each number out as one register."""
    return {address: (round(word),) for address, word in words.items()}


def padded(known: Values, *spans: range) -> Values:
    """Fills the unused registers in `spans` with 0, for devices that allow block reads."""
    taken = _words_by_address(known)
    return known | {address: (0,) for span in spans for address in span if address not in taken}


def _words_by_address(laid_out: Values) -> dict[int, int]:
    return {address: word for start, words in laid_out.items() for address, word in enumerate(words, start)}


@dataclass(frozen=True)
class Writable:
    """The function codes that may write a register, and its `struct` kind."""

    functions: tuple[int, ...]
    kind: str = "H"


@dataclass(eq=False, kw_only=True)
class Emulator:
    """A Modbus device. A model says what is readable and writable, and this class enforces the protocol."""

    # The first is the usual one.
    units: tuple[int, ...] = (1,)
    one_connection: bool = False
    longest_read: int = 125
    # Over TCP, it closes the connection after each reply.
    hangs_up: bool = False
    # On RS-485, it misses a request unless the line has been silent for this long.
    needs_silence_s: float = 0.0
    # What clients did that the device's documentation warns against.
    misuse: list[str] = field(default_factory=list)

    # Each read must cover exactly one value.
    reads_singly: ClassVar[bool] = False

    def readable(self) -> dict[int, Values]:
        """Returns the registers that each read function can see now."""
        raise NotImplementedError

    def writable(self) -> dict[int, Writable]:
        return {}

    def store(self, address: int, value: float) -> None:
        """Takes a write to a writable address, or raises `RefusedError`."""
        raise NotImplementedError

    def listening(self) -> bool:
        return True

    def read(self, function: int, address: int, count: int) -> list[int]:
        tables = self.readable()
        table = tables.get(function, {})
        words = _words_by_address(table)
        wanted = range(address, address + count)
        if address not in words and any(address in other for other in tables.values()):
            self.misuse.append(f"wrong function code {function} for reading {address}")
        if function not in tables:
            raise RefusedError(ILLEGAL_FUNCTION)
        if count > self.longest_read:
            self.misuse.append(f"read of {count} registers at {address}: at most {self.longest_read}")
            raise RefusedError(ILLEGAL_VALUE)
        if self.reads_singly and address in words and len(table.get(address, ())) != count:
            self.misuse.append(f"read of {count} registers at {address} is not exactly one value")
            raise RefusedError(ILLEGAL_ADDRESS)
        if any(place not in words for place in wanted):
            raise RefusedError(ILLEGAL_ADDRESS)
        return [words[place] for place in wanted]

    def write(self, function: int, address: int, words: Sequence[int]) -> None:
        target = self.writable().get(address)
        if target is None:
            raise RefusedError(ILLEGAL_ADDRESS)
        if function not in target.functions:
            self.misuse.append(f"wrong function code {function} for writing {address}")
            raise RefusedError(ILLEGAL_FUNCTION)
        require(2 * len(words) == struct.calcsize(f">{target.kind}"))
        (value,) = struct.unpack(f">{target.kind}", struct.pack(f">{len(words)}H", *words))
        self.store(address, value)
