"""A session's energy, where the charger's counter shows nonsense for a while."""

import pytest

from gateway.core.ev.energy import Tally, count, out_of_sight
from gateway.core.model.readings import ChargerReading
from testkit.bench import lossless


def tally_after(tally, *readings):
    for at, counter_wh in readings:
        tally = count(tally, lossless(), ChargerReading(at, "charging", 3600, 16, counter_wh=counter_wh))
    return tally


@pytest.mark.parametrize("nonsense_wh", [0, 4e7])
def test_a_counter_that_comes_back_tells_what_flowed_during_an_outage(nonsense_wh):
    unseen = out_of_sight(tally_after(Tally(0), (0, 500_000), (100, 500_100)))
    assert tally_after(unseen, (1000, nonsense_wh), (1040, 501_040)).grid_wh == pytest.approx(1040)


def test_a_counter_that_has_been_replaced_is_followed_from_its_new_value():
    readings = (0, 500_000), (100, 500_100), (101, 7000), (201, 7100), (301, 500_900)
    assert tally_after(Tally(0), *readings).grid_wh == pytest.approx(301)
