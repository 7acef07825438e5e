import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.core.limits.timeline import Limit, in_force, with_limit
from gateway.core.limits.wrong_clock import outrank_lifts_from_the_future, start_by_either_clock

CUT = (Limit(-100, -100, 5000, 0),)


@pytest.mark.parametrize(
    ("timeline", "sent", "start"),
    [
        ((), Limit(180, 180, 3780, 0), 0),
        ((), Limit(180, 780, 3780, 0), 600),
        ((), Limit(180, -50, 3780, 0), -50),
        ((), Limit(1, 1, 3780, 0), 1),
        (CUT, Limit(180, 180, 3780, 11040), 0),
        (CUT, Limit(180, 780, 3780, 11040), 780),
        # As `send` dates an announcement that has to outrank a cut from a wrong clock.
        (CUT, Limit(240, 200, 3780, 11040), 200),
    ],
)
def test_the_start_of_a_limit_that_arrives_at_0(timeline, sent, start):
    assert start_by_either_clock(timeline, sent, 0) == Limit(sent.issued, start, sent.end, sent.limit_w)


@given(
    st.lists(st.tuples(st.sampled_from([0, 5, 180, 7200]), st.sampled_from([0, 4200, 11040])), max_size=8),
    st.sampled_from([0, 3, 100]),
)
def test_after_any_mix_of_clocks_the_last_cut_holds(earlier, last_ahead_s):
    timeline = ()
    for index, (ahead_s, limit_w) in enumerate([*earlier, (last_ahead_s, 0)]):
        now = 60.0 * index
        limit = start_by_either_clock(
            timeline, Limit(now + ahead_s, now + ahead_s, now + ahead_s + 900, limit_w), now
        )
        timeline = with_limit(timeline, outrank_lifts_from_the_future(timeline, limit, now))
    assert {in_force(timeline, now + later_s).limit_w for later_s in range(0, 900, 30)} == {0}
