"""What a Modbus register means: between 16-bit words and values in A, V, W, Wh and s."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gateway.base.fields import Section

Table = Literal["holding", "input", "coil"]
Value = float | str | None

MAX_WORDS_A_READ = 125
_FORMATS = {"u16": ">H", "i16": ">h", "u32": ">I", "i32": ">i", "u64": ">Q", "f32": ">f", "f64": ">d"}


def _parse_hex(text: object) -> object:
    return int(text, 16) if isinstance(text, str) and text.lower().startswith("0x") else text


Integer = Annotated[int, BeforeValidator(_parse_hex)]
Address = Annotated[Integer, Field(ge=0, le=65535)]


def number_or_word(text: object) -> object:
    """Returns the text as a float if it is a decimal or hexadecimal number, and else as it is."""
    try:
        return float(int(text, 16) if str(text).lower().startswith("0x") else text)  # type: ignore[arg-type,call-overload]
    except (TypeError, ValueError):
        return text


def _parse_allowed_value(text: object) -> object:
    ends = [number_or_word(end) for end in str(text).split("..")]
    return tuple(ends) if len(ends) == 2 else number_or_word(text)


# A condition gives the values that each register named may have: numbers, words, or ranges like 1..59.
Condition = dict[
    str, tuple[Annotated[float | str | tuple[float, float], BeforeValidator(_parse_allowed_value)], ...]
]


def holds(when: Condition, values: Mapping[str, Value]) -> bool:
    """Returns whether every register that the condition names has one of its allowed values."""

    def matches(value: Value, wanted: float | str | tuple[float, float]) -> bool:
        if isinstance(wanted, tuple):
            return isinstance(value, float) and wanted[0] <= value <= wanted[1]
        return value == wanted

    return all(any(matches(values.get(name), option) for option in options) for name, options in when.items())


class Rescale(Section):
    when: Condition
    scale: float = Field(gt=0)


class Register(Section):
    address: Address
    table: Table = "holding"
    type: Literal["u16", "i16", "u32", "i32", "u64", "f32", "f64", "ascii"] = "u16"
    length: int = Field(1, ge=1, le=32)
    word_order: Literal["high_first", "low_first"] = "high_first"
    scale: float = Field(1.0, gt=0)
    bits: tuple[int, int] | None = None
    no_value: tuple[Integer, ...] = ()
    no_value_from: Integer | None = None
    rescale: Rescale | None = None
    # Some firmware lacks it, so a refusal to read it is no fault.
    optional: bool = False
    write_function: Literal["6", "16"] = "16"

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if self.write_function == "6" and self.words > 1:
            raise ValueError("function 6 writes one word only: use write_function 16")
        if self.bits and not (self.type[0] == "u" and 0 <= self.bits[0] <= self.bits[1] < 16 * self.words):
            raise ValueError("bits are [lowest, highest], within an unsigned type")
        return self

    def rescaled(self) -> "Register":
        """Returns the register as it is while the condition of its `rescale` holds."""
        return self.model_copy(update={"scale": self.rescale.scale}) if self.rescale else self

    @property
    def words(self) -> int:
        return self.length if self.type == "ascii" else struct.calcsize(_FORMATS[self.type]) // 2


class Block(Section):
    """A range that the device lets us read in one request."""

    table: Table = "holding"
    first: Address
    last: Address


@dataclass(frozen=True)
class Read:
    table: Table
    address: int
    count: int
    names: tuple[str, ...]


def decode(register: Register, words: Sequence[int]) -> Value:
    """Returns the scaled value or the text that the words hold, or None if they mean "no value"."""
    ordered = words[::-1] if register.word_order == "low_first" else words
    raw = struct.pack(f">{len(ordered)}H", *ordered)
    if register.type == "ascii":
        return raw.replace(b"\0", b"").decode("ascii", "replace").strip()
    (number,) = struct.unpack(_FORMATS[register.type], raw)
    if not isfinite(number) or number in register.no_value:
        return None
    if register.no_value_from is not None and number >= register.no_value_from:
        return None
    if register.bits:
        lowest, highest = register.bits
        width = highest - lowest + 1
        number = (number >> lowest) & ((1 << width) - 1)
    return round(float(number) * register.scale, 6)


def encode(register: Register, value: float) -> list[int]:
    """Returns the words to write for a value. Raises ValueError if the value does not fit."""
    counts = value / register.scale
    try:
        raw = struct.pack(_FORMATS[register.type], counts if register.type[0] == "f" else round(counts))
    except (struct.error, KeyError, OverflowError):
        raise ValueError(f"{value:g} does not fit a register of type {register.type}") from None
    words = list(struct.unpack(f">{len(raw) // 2}H", raw))
    return words[::-1] if register.word_order == "low_first" else words


def plan_reads(
    registers: Mapping[str, Register], names: Iterable[str], blocks: Sequence[Block]
) -> list[Read]:
    """Returns the requests that read those registers: one for each block, and one each for the rest.

    An optional register is always read alone, so that a refusal costs no other value.
    """
    groups: dict[object, list[str]] = {}
    for name in sorted(set(names), key=lambda name: (registers[name].table, registers[name].address, name)):
        register = registers[name]
        start = register.address
        stop = register.address + register.words
        inside = (
            block
            for block in blocks
            if block.table == register.table and block.first <= start and stop <= block.last + 1
        )
        alone = (register.table, start, stop)
        groups.setdefault(alone if register.optional else next(inside, alone), []).append(name)
    reads = []
    for group in groups.values():
        first = registers[group[0]]
        stop = max(registers[name].address + registers[name].words for name in group)
        reads.append(Read(first.table, first.address, stop - first.address, tuple(group)))
    return reads
