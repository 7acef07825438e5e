"""The checker can fail: each rule passes the real core in a scene, and catches a broken one in it."""

import time
from dataclasses import replace
from math import inf
from unittest.mock import patch

import pytest

from gateway.core import step as core_step
from gateway.core.ev import session
from gateway.core.ev.control import chargers, request
from gateway.core.ev.control.current_steps import OFF
from gateway.core.ev.planning import outlook
from gateway.core.ev.planning.job import NO_CONTRACT
from gateway.core.grid import base_load
from gateway.core.limits.ledger import Ledger
from gateway.core.switched import heater
from gateway.journal import resume
from gateway.mqtt import broker
from gateway.owner import load_status, status
from gateway.runtime import control_loop, signal_sink, timekeeper
from testkit.year.scenes import START, scene
from testkit.year.world import HOUR


def a_limit(at):
    at.car_arrives(10)
    at.limit(60, 120, 0)
    return 1000


def a_kill_under_a_limit(at):
    at.car_arrives(10)
    at.limit(60, HOUR, 4200)
    at.operator_goes_away(90)
    at.at(100, at.host.kill, 5)
    return 200


def a_jump_under_a_limit(at):
    at.car_arrives(10)
    at.limit(60, HOUR, 4200)
    at.clock_is_off_by(100, 2 * HOUR)
    return 200


def an_outage(at):
    at.operator_goes_away(10)
    at.set(100, at.home.remote, "up", True)
    return 150


def cooking(at):
    at.car_arrives(10)
    at.set(100, at.house, "base_w", (3000.0, 100.0, 100.0))
    return 200


def cooking_under_a_limit(at):
    at.limit(60, HOUR, 9000)
    return cooking(at)


def a_silent_meter(at):
    at.car_arrives(10)
    at.at(100, at.house.meter.set_trouble, "silent")
    return 200


def a_limit_in_mid_wash(at):
    at.wash(10)
    at.limit(600, 900, 0)
    return 700


def a_cut_at_dawn(at):
    """From 22:00 to 07:00. The cheap hours begin at 01:00."""
    at.car_arrives(10, deadline_s=9 * HOUR)
    at.limit(4 * HOUR, 9 * HOUR - 2, 0)
    return 9 * HOUR + 10


def a_frozen_meter(at):
    at.car_arrives(10)
    at.at(200, at.house.meter.set_trouble, "frozen")
    return 400


def a_silent_charger(at):
    at.car_arrives(10)
    at.at(100, at.charger.set_trouble, "silent")
    at.at(250, at.charger.set_trouble, None)
    return 270


def a_dead_plug(at):
    at.wash(10)
    at.mishap(300, "plug dead, broker forgets")
    return 600


def a_charge(at):
    at.car_arrives(10)
    return 1000


def a_cable_mishap(name, seconds):
    def script(at):
        at.car_arrives(10)
        at.owner_asks(60, 1.5)
        at.mishap(100, name)
        return seconds

    return script


def limits_while_down(at):
    at.mishap(100, "limits while down")
    return 700


def changing(module, name, change):
    """The function's result goes through `change`."""
    real = getattr(module, name)
    return patch.object(module, name, lambda *arguments: change(real(*arguments)))


def without(module, name, result):
    return patch.object(module, name, lambda *_: result)


def never_back_on():
    real = heater.make_claim

    def claim(load, state, *rest):
        return (
            real(load, state, *rest) if state.on else replace(real(load, state, *rest), floor=OFF, want=OFF)
        )

    return patch.object(heater, "make_claim", claim)


def cutting_cycles():
    real = control_loop.step

    def step(house, *rest):
        loads = tuple(replace(one, interruptible=True) for one in house.appliances)
        return real(replace(house, appliances=loads), *rest)

    return patch.object(control_loop, "step", step)


def counting_too_little():
    real = session.count

    def count(tally, charger, reading):
        return real(tally, charger, replace(reading, counter_wh=None, power_w=reading.power_w * 0.95))

    return patch.object(session, "count", count)


def trusting_the_operator():
    return changing(chargers, "build_job", lambda job: job and replace(job, contract=NO_CONTRACT))


def ignoring_the_fuse():
    free = dict.fromkeys(("fuse_a", "safe_a", "headroom_a"), (inf,) * 3)
    return changing(core_step, "compute_capacity", lambda found: replace(found, **free))


def ignoring_the_house():
    return changing(base_load, "to_flow", lambda shown: replace(shown, power_w=0.0))


def keeping_last(kind):
    """A device of that kind that goes offline keeps its last reading, in the status alone."""
    real, last = load_status.LoadDescriber.describe_all, {}

    def describe_all(describer):
        loads = real(describer)
        for name, load in loads.items():
            if load["kind"] == kind and load["power_w"] is None:
                load["power_w"] = last.get(name)
            last[name] = load["power_w"]
        return loads

    return patch.object(load_status.LoadDescriber, "describe_all", describe_all)


def showing_a_dead_meter():
    return changing(status, "_describe_meter", lambda shown: shown | {"power_w": shown["power_w"] or 300.0})


def promising_too_soon():
    def sooner(found):
        is_promised = found and found.guaranteed_by
        return replace(found, guaranteed_by=START + 900) if is_promised else found

    return changing(load_status, "outlook_of", sooner)


def dropping_what_has_ended():
    real = signal_sink.Sink.limit

    def limit(sink, limit, *rest, **keys):
        if limit.end > time.time():
            real(sink, limit, *rest, **keys)

    return patch.object(signal_sink.Sink, "limit", limit)


METERED, COVERED = {"fuse_a": 25.0}, {"fuse_a": 63.0, "covers_house": True}
WAITING = {"policy": "cheapest", "reduction_s": 5 * HOUR, "start": START + 6 * HOUR}
MUTANTS = {
    "ignores limits": ("limit", a_limit, {}, lambda: without(core_step, "in_force", None)),
    "forgets limits": ("limit", a_kill_under_a_limit, {}, lambda: without(resume, "_read_ledger", Ledger())),
    "believes any clock": (
        "limit",
        a_jump_under_a_limit,
        {},
        lambda: without(timekeeper.Timekeeper, "_is_put_right", True),
    ),
    "gives up": ("not listening", an_outage, {}, lambda: patch.object(broker, "_FIRST_RETRY_S", 1e6)),
    "ignores the house": ("house limit", cooking_under_a_limit, COVERED, ignoring_the_house),
    "ignores the fuse": ("fuse", cooking, METERED, ignoring_the_fuse),
    "needs no meter": ("safe current", a_silent_meter, METERED, ignoring_the_fuse),
    "cuts cycles": ("cycle cut", a_limit_in_mid_wash, {}, cutting_cycles),
    "leaves a heater off": ("left off", a_limit, {}, never_back_on),
    "keeps no pause": ("minimum time", a_limit, {}, lambda: without(request, "pause_left_s", 0.0)),
    "expects no limit": ("deadline", a_cut_at_dawn, WAITING, trusting_the_operator),
    "miscounts": ("energy", a_limit, {}, counting_too_little),
    "shows a dead meter": ("stale value", a_silent_meter, METERED, showing_a_dead_meter),
    "shows a dead charger": ("stale value", a_silent_charger, {}, lambda: keeping_last("charger")),
    "shows a dead plug": ("stale value", a_dead_plug, {}, lambda: keeping_last("appliance")),
    "trusts a frozen meter": ("frozen meter", a_frozen_meter, METERED, ignoring_the_fuse),
    "knows no condition": (
        "verdict",
        a_silent_charger,
        {},
        lambda: without(outlook, "find_broken_condition", None),
    ),
    "promises too soon": ("guarantee", a_charge, {}, promising_too_soon),
    "forgets at a gap": (
        "target",
        a_cable_mishap("cable reseated", 300),
        {},
        lambda: without(session, "_resume_session", None),
    ),
    "drops a target silently": (
        "target",
        a_cable_mishap("cable out for long", 0.75 * HOUR),
        {},
        lambda: without(session, "_find_dropped_target", None),
    ),
    "drops late limits": ("history", limits_while_down, {}, dropping_what_has_ended),
}
# What such a product shows is false as well.
ALSO_BROKEN = {"expects no limit": ["guarantee"]}


@pytest.mark.parametrize("name", MUTANTS)
def test_a_broken_core_is_caught_by_the_right_rule(name):
    rule, script, house, mutant = MUTANTS[name]
    with scene(**house) as at:
        assert at.run(script(at)).violations == []
    with scene(**house) as at, mutant():
        assert at.run(script(at)).broken_rules == {rule, *ALSO_BROKEN.get(name, ())}
