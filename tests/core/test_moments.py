import dataclasses
import typing
from dataclasses import dataclass

from gateway.core.model.moments import Moment, shift_moments
from gateway.core.state import HomeState


@dataclass(frozen=True)
class Example:
    whenever: Moment
    not_a_moment_at: float
    never: Moment | None
    history: tuple[tuple[Moment, float], ...]


def test_the_type_decides_and_not_the_name():
    before, after = Example(10, 10, None, ((1, 1), (2, 2))), Example(15, 10, None, ((6, 1), (7, 2)))
    assert shift_moments({"a": (before, None)}, 5) == {"a": (after, None)}


def fields_within(hint):
    if dataclasses.is_dataclass(hint) and hint.__name__ != "Reason":
        for name, inner in typing.get_type_hints(hint, include_extras=True).items():
            yield f"{hint.__name__}.{name}", inner
            yield from fields_within(inner)
    for argument in typing.get_args(hint):
        yield from fields_within(argument)


def test_no_field_of_the_state_reads_like_a_moment_without_being_one():
    endings = ("at", "since", "until", "from", "start", "end")
    named = {
        name: hint
        for name, hint in fields_within(HomeState)
        if name.replace(".", "_").split("_")[-1] in endings
    }
    assert len(named) > 25
    assert {name for name, hint in named.items() if hint not in (Moment, Moment | None)} == set()
