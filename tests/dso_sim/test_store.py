"""The operator's record on disk. Field names are the stored keys, so a rename must fail here."""

import json
import sqlite3
from contextlib import closing
from dataclasses import asdict, fields
from pathlib import Path

import pytest

from dso_sim.live import admission, auto_quota, ddls, operator, pdr, sent_limits
from dso_sim.live.store import Store
from dso_sim.programs.adaptive import Day
from gateway.core.limits.timeline import Limit

DAY = {"arrivals": [0.0, 2.0], "peak": 3.5, "target": 4.0}
# For each kind: the module that stores it, its class, and a row as it is on disk.
STORED = {
    "session": (operator, operator.Session, {"client_id": "dso-sim-1"}),
    "limit": (sent_limits, Limit, {"issued": 1.0, "start": 2.0, "end": 3.0, "limit_w": 4200.0}),
    "quota": (
        auto_quota,
        auto_quota.QuotaProgress,
        {"day_start": 1.0, "step_s": 360.0, "day": DAY, "served": {"a": 2}},
    ),
    "admission": (
        admission,
        admission.Request,
        {"state": "waiting", "received": 1.0, "duration_s": 2.0, "until": 3.0},
    ),
    "arrival": (
        ddls,
        ddls.Arrival,
        {"codebook": "ab", "queue": 1, "stamp": 2, "state": "started", "at": 3.0},
    ),
    "release": (ddls, ddls.Released, {"stamps": [-1, 7]}),
    "plan": (pdr, pdr.Plan, {"until": 1.0, "supply_kw": 2.0}),
    "signals": (pdr, pdr.Signals, {"end": 1.0, "z": [0.0, 0.5]}),
}


@pytest.mark.parametrize("kind", STORED)
def test_each_record_keeps_its_stored_keys(kind, tmp_path):
    _, model, row = STORED[kind]
    with closing(Store(tmp_path)) as store:
        store.records(kind, model).put("key", model(**row))
    with closing(sqlite3.connect(tmp_path / "operator.sqlite3")) as database:
        (text,) = database.execute("SELECT json FROM records WHERE kind = ?", [kind]).fetchone()
    assert json.loads(text) == row
    with closing(Store(tmp_path)) as store:
        assert asdict(store.records(kind, model).all["key"]) == row


def test_the_adaptive_quotas_day_keeps_its_stored_keys():
    assert [field.name for field in fields(Day)] == list(DAY)


def test_every_kind_that_the_operator_stores_is_pinned():
    sources = "".join(path.read_text() for path in Path(operator.__file__).parent.glob("*.py"))
    assert sources.count("store.records(") == len(STORED)
    for kind, (module, model, _) in STORED.items():
        assert f'store.records("{kind}", {model.__name__})' in Path(module.__file__).read_text()
