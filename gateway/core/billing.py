"""Adding the time since the last decision to each session's cost, and to that of charging at once."""

from collections.abc import Mapping
from dataclasses import replace

from gateway.core.ev.control.current_steps import OFF, highest_within
from gateway.core.ev.cost import Bill, FlatOut, add_actual_cost, add_baseline_cost
from gateway.core.ev.energy import Tally
from gateway.core.ev.session import ChargerState, Session
from gateway.core.model.prices import Prices
from gateway.core.model.readings import GridReading
from gateway.core.sharing_out import CommandedCharger
from gateway.core.state import HomeState


def update_bills(
    chargers: Mapping[str, CommandedCharger], before: HomeState, prices: Prices, meter: GridReading | None
) -> dict[str, ChargerState]:
    """Returns each charger's state, with its bill brought up to date if the house has prices."""
    cars_w = sum(other.session.tally.power_w or 0.0 for other in before.chargers.values() if other.session)
    states = {}
    for name, charger in chargers.items():
        states[name] = charger.state
        session = charger.state.session
        if session and (session.bill or prices.starts):
            earlier = before.chargers[name].latest_session if name in before.chargers else None
            last_tally = (
                earlier.tally if earlier and earlier.plugged_in == session.plugged_in else session.tally
            )
            surplus_w, its_surplus_w = _find_surplus_w(meter, last_tally.power_w or 0.0, cars_w)
            bill = add_actual_cost(session.bill, last_tally, session.tally, prices, its_surplus_w)
            bill = _add_baseline(bill, charger, session, last_tally, prices, surplus_w)
            states[name] = replace(charger.state, session=replace(session, bill=bill))
    return states


def _find_surplus_w(meter: GridReading | None, car_w: float, cars_w: float) -> tuple[float, float]:
    """Returns the surplus that is left for the car, and its part if the cars share in proportion to power."""
    if meter is None:
        return 0.0, 0.0
    surplus_w = car_w - meter.power_w
    return surplus_w, (cars_w - meter.power_w) * car_w / cars_w if cars_w > car_w else surplus_w


def _add_baseline(
    bill: Bill,
    charger: CommandedCharger,
    session: Session,
    last_tally: Tally,
    prices: Prices,
    surplus_w: float,
) -> Bill:
    steps = charger.planned.steps
    tally = session.tally
    allowed = highest_within(steps.claims_w, charger.allowed_w)
    flat_out = None
    if allowed != OFF:
        flat_out = FlatOut(last_tally.at, tally.at, steps.draws_w[allowed], steps.gains_w[allowed])
    goal_wh = max(tally.battery_wh, session.target.energy_wh if session.target else 0.0)
    return add_baseline_cost(bill, flat_out, goal_wh, prices, surplus_w)
