"""The daemon's reader words its problems with the config's keys, not with the flags of `replay`."""

import json
import sys

import pytest

from gateway.sources.prices import reader


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        ("start,price\n01/02/2030 10:00,0.2\n", "Say which, with 'date_order: dmy' or 'date_order: mdy'"),
        ("start;price\n2030-01-15 10:00;1.234\n", "with 'decimal: point' or 'decimal: comma'"),
        ("start,a,b\n2030-01-15 10:00,0.2,0.3\n", "with the key 'column' and a part of its name: 'a', 'b'"),
        (
            "start,price\n2030-01-15 10:00,0.2\n2030-01-15 11:00,x\n2030-01-15 12:00,y\n",
            "'x' is not a number",
        ),
    ],
)
def test_a_problem_is_one_line_for_the_config(text, ending, tmp_path, monkeypatch, capsys):
    (tmp_path / "prices.csv").write_text(text)
    request = {"path": str(tmp_path / "prices.csv"), "zone": "UTC", "horizon": [0, 4e9]}
    request |= dict.fromkeys(("column", "date_order", "decimal", "unit"))
    monkeypatch.setattr(sys, "argv", ["reader", json.dumps(request)])
    monkeypatch.setattr(reader.os, "nice", lambda _: None)
    reader.main()
    problem = json.loads(capsys.readouterr().out)["problem"]
    assert problem.endswith(ending)
    assert "\n" not in problem
