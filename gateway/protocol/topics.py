"""Where each message goes."""

_HOMES = "dso/v1/homes/"


def limit(home_id: str) -> str:
    return f"{_HOMES}{home_id}/limit"


def status(home_id: str) -> str:
    return f"{_HOMES}{home_id}/status"


def home_of(topic: str) -> str:
    return topic.removeprefix(_HOMES).split("/")[0]
