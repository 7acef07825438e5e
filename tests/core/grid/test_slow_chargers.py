"""A charger that is slow to answer, in a house with a meter."""

from dataclasses import replace

from gateway.core.model.readings import Offline
from gateway.core.model.reasons import Reason
from gateway.core.settings import Mains
from testkit.bench import CONTRACT, BenchCar, house, lossless
from testkit.metered import Metered, jittering

HOME = replace(house(lossless(policy="fastest"), contract=CONTRACT), mains=Mains(usable_a=24))


def test_a_car_that_charges_before_its_charger_is_first_read_is_not_taken_for_the_house():
    bench = Metered(HOME, BenchCar(offered_a=16), shows=jittering()).draw(4, 4, 4)
    bench.bench.want(20, hours=10)
    bench.charger_silence = Offline(Reason("charger_silent"))
    bench.run(5).charger_silence = None
    assert (bench.run(2).outlook().verdict, bench.offer_a) == ("guaranteed", 16)
    assert max(bench.last.state.base_load.mean.currents_a) < 4.5
