import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.core.limits.contract import Contract, find_breaches, used_wh
from gateway.core.limits.ledger import MAX_STRETCHES, Ledger, is_broken, record
from gateway.core.limits.timeline import Limit, in_force, with_limit
from testkit.bench import CONTRACT, HOUR
from testkit.oracle import is_lawful

LIMITS = st.builds(
    lambda issued, start, length, limit_w: Limit(issued, start, start + length, limit_w),
    st.integers(0, 4),
    st.integers(0, 20),
    st.integers(1, 10),
    st.sampled_from([0, 4000, 11040]),
)


def ledger_after(*limits, contract=CONTRACT):
    ledger = Ledger()
    for limit in limits:
        ledger = record(ledger, contract, limit, limit.issued)
    return ledger


def hours(start, end, limit_w):
    return Limit(start * HOUR, start * HOUR, end * HOUR, limit_w)


@given(st.lists(LIMITS, max_size=8))
def test_the_later_issued_limit_wins_whatever_the_order_of_arrival(limits):
    timeline = ()
    for limit in [*limits, *limits]:
        timeline = with_limit(timeline, limit)
    for at in range(32):
        covering = [(limit.issued, -limit.limit_w) for limit in limits if limit.start <= at < limit.end]
        holding = in_force(timeline, at)
        assert (holding and (holding.issued, -holding.limit_w)) == max(covering, default=None)


@given(st.lists(st.sampled_from([0, 2, 3, 6, 10, 10, 10]), max_size=20), st.sampled_from([0, 2]))
def test_a_breach_is_found_exactly_when_some_window_is_overdrawn(signal, min_w):
    contract = Contract(10, min_w, 2 * HOUR, 6 * HOUR)
    timeline = tuple(hours(slot, slot + 1, allowed) for slot, allowed in enumerate(signal))
    assert bool(find_breaches(contract, timeline, 0)) != is_lawful(contract, signal, HOUR)


def test_the_budget_used_is_the_cut_integrated_over_the_last_window():
    timeline = ledger_after(hours(0, 1, 0), hours(5, 7, 4140), hours(8, 9, 50_000)).timeline
    assert CONTRACT.budget_wh == 33120
    assert used_wh(CONTRACT, timeline, 6 * HOUR) == pytest.approx(11040 + 6900)
    assert used_wh(CONTRACT, timeline, 24.5 * HOUR) == pytest.approx(5520 + 13800)


def test_a_breach_is_dated_when_the_budget_runs_out_and_counted_once():
    (breach,) = ledger_after(hours(0, 2, 0), hours(10, 12, 0), hours(10, 12, 0)).breaches
    assert (breach.kind, breach.at) == ("over_budget", pytest.approx(11 * HOUR, abs=2))


def test_a_limit_under_the_second_level_is_a_breach():
    two_level = Contract(11040, 4200, 3 * HOUR, 24 * HOUR)
    ledger = ledger_after(hours(0, 1, 4200), hours(2, 2.1, 4199), contract=two_level)
    assert [(breach.kind, breach.at) for breach in ledger.breaches] == [("below_minimum", 2 * HOUR)]


def test_a_limit_lifted_in_time_is_no_breach():
    assert ledger_after(hours(0, 5, 0)).breaches
    assert not ledger_after(hours(0, 5, 0), hours(2, 5, 11040)).breaches


def test_trust_returns_one_window_after_a_breach():
    ledger = ledger_after(hours(0, 4, 0))
    assert is_broken(ledger, CONTRACT, 27 * HOUR)
    assert not is_broken(ledger, CONTRACT, 28.1 * HOUR)


def test_a_limit_cannot_undo_what_was_withheld_before_its_issue():
    ledger = ledger_after(hours(0, 3, 0), Limit(HOUR, 0, 3 * HOUR, 11040))
    assert used_wh(CONTRACT, ledger.timeline, 5 * HOUR) == 11040


def test_a_breach_that_is_weeks_ahead_does_not_spoil_tonight():
    ledger = ledger_after(Limit(0, 480 * HOUR, 490 * HOUR, 0))
    assert [is_broken(ledger, CONTRACT, at * HOUR) for at in (0, 470)] == [False, True]


@pytest.mark.parametrize("ended", [0, 3, 100])
def test_a_full_timeline_lifts_no_limit_that_has_yet_to_end(ended):
    sent = tuple(Limit(0, 10 * n, 10 * n + 5, 4000 + n % 7) for n in range(MAX_STRETCHES + 10))
    now = 10 * ended + 7
    new = Limit(1, now, now + 2, 0)
    timeline = record(
        Ledger(sent, by_source={"message": sent}), Contract(0, 0, 0, 24 * HOUR), new, now
    ).timeline
    assert (len(timeline), in_force(timeline, now)) == (MAX_STRETCHES, new)
    assert all(in_force(timeline, one.start).limit_w <= one.limit_w for one in sent if one.end > now)
