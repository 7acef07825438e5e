"""Where each message goes."""

from typing import Literal

_ROOT = "dso/v1"


def limit(home_id: str) -> str:
    return f"{_ROOT}/homes/{home_id}/limit"


def status(home_id: str) -> str:
    return f"{_ROOT}/homes/{home_id}/status"


def admission(home_id: str, kind: Literal["request", "decision", "done"]) -> str:
    return f"{_ROOT}/homes/{home_id}/admission/{kind}"


def ddls(cell: str, kind: Literal["codebook", "arrival", "release"]) -> str:
    return f"{_ROOT}/cells/{cell}/ddls/{kind}"


def pdr(cell: str, load_class: str) -> str:
    return f"{_ROOT}/cells/{cell}/pdr/{load_class}"


def home_of(topic: str) -> str:
    return topic.removeprefix(f"{_ROOT}/homes/").split("/")[0]
