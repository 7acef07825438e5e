"""How release 0.1 reads a limit, written from its documented rules and the JSON Schema that it shipped."""

import json
from datetime import datetime

import jsonschema

from testkit.tools import ROOT

_SCHEMA = json.loads((ROOT / "tests/fixtures/release-0.1/limit.schema.json").read_text())


def read_as_release_0_1(payload):
    """Returns (issued, start, end, limit_w), and fails if that release would drop the message."""
    assert len(payload) <= 8192
    message = json.loads(payload)
    jsonschema.validate(message, _SCHEMA)
    times = [datetime.fromisoformat(message[key]) for key in ("issued", "start", "end")]
    assert all(at.tzinfo for at in times)
    assert times[1] < times[2]
    return *(at.timestamp() for at in times), message["limit_w"]
