"""The schemes' statistics over many homes, and a load that can only be on or off."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from gateway.core.model.readings import Temperature
from gateway.core.programs.broadcasts import PdrSignal, with_signal
from gateway.core.programs.pdr import PdrState, PdrTerms, follow
from gateway.core.settings import Heater
from gateway.core.state import with_run_now
from gateway.core.switched import duty
from testkit.bench import EVENING, HOUR, Bench, BenchCar, house, lossless

TIRELESS = PdrTerms("c", max_in_a_row=288, stagger_s=0)


def signal(scheme, z, periods=1, start=0.0):
    return PdrSignal(start, start, start + 300 * periods, scheme, z, 4)


def shares(home, scheme, z, periods, terms=TIRELESS):
    state, drawn = PdrState(), []
    for start in range(0, 300 * periods, 300):
        state, _ = follow(state, terms, [signal(scheme, z, start=start)], f"home-{home}", None, start)
        drawn.append(state.period.share)
    return drawn


def off_spans(home, scheme, z, periods, minimum_s=0):
    state, switch, now, spans = PdrState(), duty.Duty(), 0.0, []
    signals = [signal(scheme, z, periods)]
    while now < float("inf"):
        state, next_period = follow(state, TIRELESS, signals, f"home-{home}", None, now)
        was_off = switch.off
        switch, next_switch = duty.advance(switch, state.period, minimum_s, minimum_s, now)
        spans += [now] * (switch.off != was_off)
        now = min(next_period, next_switch)
    return np.array(spans).reshape(-1, 2)


def signalled(bench, scheme, z, periods):
    bench.broadcasts = with_signal(bench.broadcasts, "c", signal(scheme, z, periods, bench.now))
    return bench


def boiler(terms=TIRELESS, **settings):
    return Bench(house(heaters=(Heater("boiler", 2000, pdr=terms, **settings),)), BenchCar(plugged=False))


@pytest.mark.parametrize(
    ("scheme", "z", "mean", "variance"),
    [
        ("br", 0.25, 0.75, 0.1875),
        ("du", 2, 0.75, 1 / 24),
        ("cu", 0.5, 0.75, 1 / 48),
        ("cu", 0, 1, 0),
        ("br", 1, 0, 0),
    ],
)
def test_the_mean_and_variance_over_many_homes(scheme, z, mean, variance):
    drawn = np.array([shares(home, scheme, z, 1) for home in range(4000)])
    assert drawn.mean() == pytest.approx(mean, abs=0.02)
    assert drawn.var() == pytest.approx(variance, rel=0.06)


def test_homes_and_periods_are_independent():
    drawn = np.array([shares(home, "cu", 1, 400) for home in range(40)])
    assert np.abs(np.corrcoef(drawn) - np.eye(40)).max() < 0.2
    assert drawn.sum(axis=0).var() == pytest.approx(40 / 12, rel=0.2)
    assert abs(np.corrcoef(drawn[:, 1:].ravel(), drawn[:, :-1].ravel())[0, 1]) < 0.03


@pytest.mark.parametrize(("scheme", "z", "off"), [("cu", 0.5, 0.25), ("du", 3, 0.375), ("br", 0.3, 0.3)])
@pytest.mark.parametrize("minimum_s", [0, 120, 300, 600])
def test_on_a_relay_the_mean_is_kept_within_the_minimum_times(scheme, z, off, minimum_s):
    homes = [off_spans(home, scheme, z, 100, minimum_s) for home in range(30)]
    assert sum(np.diff(spans).sum() for spans in homes) / (30 * 30_000) == pytest.approx(off, abs=0.02)
    assert min(np.diff(spans.ravel()).min() for spans in homes) >= minimum_s - 1e-6


def test_one_short_signal_is_rounded_without_bias_by_compressors():
    off_s = [np.diff(off_spans(home, "cu", 0.5, 1, 300)).sum() for home in range(2000)]
    assert (set(np.round(off_s)), np.mean(off_s)) == ({0, 300}, pytest.approx(75, abs=8))


def test_the_homes_that_are_off_are_spread_evenly_over_the_period():
    spans = np.concatenate([off_spans(home, "cu", 0.5, 1) for home in range(2000)])
    for at in (1, 100, 200, 299):
        assert ((spans[:, 0] <= at) & (at < spans[:, 1])).sum() == pytest.approx(500, abs=60)


def test_homes_respond_one_after_another():
    terms = PdrTerms("c")
    begins = [
        follow(PdrState(), terms, [signal("br", 1)], f"home-{home}", None, 0)[1] for home in range(1000)
    ]
    assert np.histogram(begins, bins=3, range=(0, 30))[0] == pytest.approx([333] * 3, abs=50)


def test_it_sits_a_period_out_after_too_many_in_a_row():
    terms = replace(TIRELESS, max_in_a_row=2)
    assert shares(0, "br", 1, 7, terms) == [0, 0, 1, 0, 0, 1, 0]
    # A seventh of the periods are sat out, and half of the rest are drawn as off.
    assert np.mean(shares(0, "br", 0.5, 8000, terms)) == pytest.approx(4 / 7, abs=0.015)


def test_it_sits_out_while_its_recent_share_is_too_low():
    terms = replace(TIRELESS, min_share=0.5, periods=4)
    assert shares(0, "br", 1, 8, terms) == [0, 0, 1, 1, 1, 0, 0, 1]
    drawn = shares(0, "cu", 1, 300, terms)
    assert all((drawn[at] == 1) == (sum(drawn[at - 4 : at]) <= 2) for at in range(4, 300))


def test_a_repeated_signal_changes_nothing_and_a_newer_one_replaces_it():
    bench = signalled(boiler(), "br", 1, 3).run(0.01)
    before = bench.state.heaters["boiler"].pdr
    bench.broadcasts = with_signal(bench.broadcasts, "c", signal("br", 1, 3, EVENING))
    assert (bench.switch("boiler").state, bench.state.heaters["boiler"].pdr) == ("curtailed", before)
    assert signalled(bench, "br", 0, 3).switch("boiler").state == "on"


@pytest.mark.parametrize(
    ("celsius", "age_s", "state"), [(50, 0, "curtailed"), (44, 0, "on"), (50, 2 * HOUR, "on")]
)
def test_the_comfort_bound(celsius, age_s, state):
    bench = signalled(boiler(comfort_c=(45, float("inf"))), "br", 1, 12)
    bench.temperatures["boiler"] = Temperature(bench.now - age_s, celsius)
    assert bench.switch("boiler").state == state


def test_run_now_opts_out_of_signals_but_not_of_limits():
    bench = signalled(boiler(), "br", 1, 36).run(0.01)
    bench.state = with_run_now(bench.state, "boiler", bench.now + HOUR)
    assert bench.switch("boiler").state == "on"
    assert bench.limit(0, hours=0.1).switch("boiler").state == "shed"
    assert (bench.run(0.9).switch("boiler").state, bench.run(0.3).switch("boiler").state) == (
        "on",
        "curtailed",
    )


def test_a_compressor_keeps_its_times_through_signals_and_limits():
    bench = signalled(boiler(min_pause_s=300, min_run_s=600), "cu", 0.8, 100)
    for _ in range(8):
        bench.run(0.7).limit(0, hours=0.02).run(0.02)
    changes = bench.switchings["boiler"]
    cut_short = [at for (at, on), (later, _) in pairwise(changes) if later - at < (600 if on else 300) - 1e-3]
    assert len(changes) > 20
    assert all(dict(changes)[at] for at in cut_short), "only a run is ever cut short"
    assert 0 < len(cut_short) <= 8


def test_a_chargers_current_is_scaled():
    bench = signalled(Bench(house(lossless(pdr=TIRELESS)), tick_s=300), "cu", 0.5, 280).run(280 / 12)
    assert bench.car.grid_wh / (280 / 12) == pytest.approx(0.75 * 11040, rel=0.03)


def test_a_car_is_paused_seldom_and_is_on_time_all_the_same():
    bench = signalled(Bench(house(lossless(pdr=TIRELESS)), tick_s=300).want(40, hours=11), "br", 0.7, 132)
    assert bench.run(5).car.battery_wh < 0.95 * Bench(house()).want(40, hours=11).run(5).car.battery_wh
    assert bench.run(1.2).limit(4139, hours=4.79).run(4.8).outlook().late_s == 0
    assert [amps for _, amps in bench.car.offers].count(0) <= 6
