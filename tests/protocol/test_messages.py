import json

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.core.limits.timeline import Limit
from gateway.protocol.messages import DroppedError, decode_limit, encode_limit
from testkit.tools import ROOT

NOW = 1_900_000_000  # 2030-03-17T17:46:40Z
GOOD = {
    "issued": "2030-03-17T17:46:40Z",
    "start": "2030-03-17T19:00:00+01:00",
    "end": "2030-03-17T19:00:00Z",
    "limit_w": 0,
}


def decoded(**changes):
    return decode_limit(json.dumps(GOOD | changes).encode(), NOW)


def test_the_published_schema_takes_what_is_sent_and_refuses_what_is_dropped():
    schema = jsonschema.Draft202012Validator(json.loads((ROOT / "docs/schemas/limit.json").read_text()))
    assert schema.is_valid(json.loads(encode_limit(decoded())) | {"colour": "red"})
    assert not any(schema.is_valid(GOOD | {"limit_w": wrong}) for wrong in (-1, "0", None, 1e8))


def test_offsets_are_honoured_and_unknown_fields_ignored():
    limit = decoded(colour="red")
    assert limit == Limit(NOW, NOW + 800, NOW + 4400, 0)
    assert decode_limit(encode_limit(limit).encode(), NOW) == limit


@pytest.mark.parametrize(
    "changes",
    [
        *({"limit_w": value} for value in (-1, None, True, "0", float("nan"), float("inf"), 1e12, [0])),
        *(
            {"end": value}
            for value in ("2030-03-17T19:00:00", NOW + 4400, "9999-12-31T23:59:59Z", GOOD["start"])
        ),
        {"start": "2030-01-17T17:00:00Z", "end": "2030-01-17T17:46:40Z"},
        {"issued": "2031-01-01T00:00:00Z"},
        {"padding": "x" * 8192},
    ],
    ids=lambda changes: str(changes)[:40],
)
def test_a_bad_limit_is_dropped(changes):
    with pytest.raises(DroppedError):
        decoded(**changes)


@given(
    st.sampled_from(list(GOOD)),
    st.text() | st.floats() | st.integers() | st.datetimes().map(lambda at: f"{at}+23:59"),
)
def test_no_value_raises_anything_else(key, value):
    try:
        limit = decoded(**{key: value})
    except DroppedError:
        return
    assert limit.start < limit.end
    assert limit.limit_w >= 0
