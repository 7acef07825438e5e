"""Whatever state the core is in survives saving and loading, and damage costs only the damaged part."""

import dataclasses
import json
import types
import typing
from collections.abc import Mapping
from dataclasses import replace
from datetime import time
from math import inf
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.core.ev.session import ChargerState, Target
from gateway.core.model.reasons import Code, Reason
from gateway.core.settings import Appliance, Heater, Usual
from gateway.core.state import HomeState
from gateway.core.switched.appliance import ApplianceState
from gateway.journal.store import open_journal
from gateway.journal.stored.model import Stored
from gateway.journal.stored.rows import decode_state, encode_state
from gateway.runtime import control_loop
from testkit.bench import EVENING, HOUR, Bench, house, lossless
from testkit.year.run import run_home

NOT_STORED = {(HomeState, "base_load"), (HomeState, "meter_watch"), (HomeState, "plan")}
# Where the core keeps to less than a field's type allows.
NARROWER = {
    "phases": st.integers(1, 3),
    "earlier_phases": st.sampled_from([None, 1, 2]),
    "wanted": st.sampled_from([None, 1, 3]),
    "queue": st.integers(0, 255),
    "peak_volts": st.floats(100, 320),
}


def values_of(hint):
    """Any value of that type. It follows the core's own annotations, so a new field is tried at once."""
    if hint is Reason:
        numbers = st.dictionaries(st.text(), st.floats(allow_nan=False), max_size=2)
        return st.builds(Reason, st.from_type(Code), numbers)
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if dataclasses.is_dataclass(hint):
        hints = typing.get_type_hints(hint)
        names = [field.name for field in dataclasses.fields(hint) if (hint, field.name) not in NOT_STORED]
        return st.builds(hint, **{name: NARROWER.get(name, values_of(hints[name])) for name in names})
    if origin in (types.UnionType, typing.Union):
        return st.one_of(*map(values_of, arguments))
    if origin is Mapping:
        return st.dictionaries(*map(values_of, arguments), max_size=2)
    if origin is tuple and arguments[-1] is ...:
        return st.lists(values_of(arguments[0]), max_size=2).map(tuple)
    if origin is tuple:
        return st.tuples(*map(values_of, arguments))
    special = {float: st.floats(allow_nan=False), time: st.times().map(lambda at: at.replace(fold=0))}
    return special[hint] if hint in special else st.from_type(hint)


def without_estimates(state):
    return replace(state, base_load=HomeState().base_load, meter_watch=HomeState().meter_watch, plan=None)


@settings(max_examples=150)
@given(values_of(HomeState))
def test_any_state_survives(state):
    assert decode_state(encode_state(state)) == state


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.slow
def test_every_state_of_an_evening_under_faults_survives(seed, log_file):
    real_step, states = control_loop.step, []

    def step(*arguments):
        states.append((last := real_step(*arguments)).state)
        return last

    with patch.object(control_loop, "step", step):
        run_home(seed, 0.3, fault_rate=6)
    assert len(states) > 200
    for state in map(without_estimates, states):
        assert decode_state(encode_state(state)) == state


@pytest.mark.parametrize("model", Stored.__subclasses__(), ids=lambda model: model.__name__)
def test_each_field_of_the_core_is_stored(model):
    """After a rename in the core, give the stored field its old key as an alias."""
    names = {field.name for field in dataclasses.fields(model.core_class)}
    if model.core_class is HomeState:
        names -= {"chargers", "heaters", "appliances", *(name for _, name in NOT_STORED)}
    assert set(model.model_fields) == names


async def test_names_stay_as_they_are_and_a_load_that_is_gone_loses_its_row(tmp_path):
    names = ["a/b", "*", "Wäsche 🧺", "'\"\\"]
    for kept in (names, names[:1]):
        state = HomeState(appliances=dict.fromkeys(kept, ApplianceState(sure_from=inf)))
        journal, _ = open_journal(tmp_path, HOUR, EVENING)
        journal.save_state(state)
        assert await journal.flush()
        journal.close()
        journal, resumed = open_journal(tmp_path, HOUR, EVENING)
        journal.close()
        assert resumed.state == state


@pytest.fixture
def state():
    loads = {"heaters": (Heater("boiler", 2000),), "appliances": (Appliance("washer"),)}
    bench = Bench(house(lossless(), **loads)).want(10, 8).run(0.1)
    garage = replace(bench.state.chargers["garage"], policy="cheapest", week={0: Usual(7000, time(6))})
    return replace(bench.state, chargers={"garage": garage, "street": ChargerState(next_target=Target(1, 2))})


@pytest.mark.parametrize("garbage", ["", "{", "[]", "null", '{"format": 2}', "[" * 100_000])
def test_a_row_that_cannot_be_read_costs_only_its_load(state, garbage, log_file):
    restored = decode_state(encode_state(state) | {"chargers/garage": garbage})
    assert restored == replace(state, chargers={"street": state.chargers["street"]})
    assert "which=chargers/garage" in log_file.read_text()


def test_without_the_homes_row_every_load_is_kept(state):
    assert decode_state(encode_state(state) | {"home": "{"}) == replace(state, seed="")


def test_a_damaged_field_costs_no_wish_of_the_owner(state, log_file):
    rows, before = encode_state(state), state.chargers["garage"]
    document = json.loads(rows["chargers/garage"])
    document["state"]["charge"] |= {"pacing": "garbled", "car": {"phases": 0}, "peak_w": "NaN"}
    after = decode_state(rows | {"chargers/garage": json.dumps(document)}).chargers["garage"]
    assert (after.policy, after.week) == ("cheapest", before.week)
    assert (after.session.target, after.session.tally) == (before.session.target, before.session.tally)
    assert (after.session.pacing.current_a, after.session.car.phases, after.session.peak_w) == (0, 3, 0)
    assert log_file.read_text().count("cannot be read") == 3
