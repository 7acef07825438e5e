"""Run by ACN-Sim's own Python: the time and load of charging the cars on standard input with no control."""

import json
import sys
import time
from datetime import UTC, datetime

from acnportal import acnsim, algorithms

VOLTS = 240


def simulate(cars, charger_kw, step_min):
    network, events = acnsim.ChargingNetwork(), []
    for number, (arrival, departure, need_kwh) in enumerate(cars):
        name = str(number)
        network.register_evse(acnsim.EVSE(name, max_rate=1000 * charger_kw / VOLTS), VOLTS, 0)
        car = acnsim.EV(arrival, departure, need_kwh, name, name, acnsim.Battery(need_kwh, 0, charger_kw))
        events.append(acnsim.PluginEvent(arrival, car))
    # It wants at least one constraint.
    network.add_constraint(acnsim.Current(network.station_ids), 1e9)
    start = datetime(2030, 1, 15, 12, tzinfo=UTC)
    simulator = acnsim.Simulator(
        network,
        algorithms.UncontrolledCharging(),
        acnsim.EventQueue(events),
        start,
        period=step_min,
        verbose=False,
    )
    began = time.perf_counter()
    simulator.run()
    return time.perf_counter() - began, acnsim.aggregate_power(simulator).tolist()


if __name__ == "__main__":
    print(json.dumps(simulate(*json.load(sys.stdin))))
