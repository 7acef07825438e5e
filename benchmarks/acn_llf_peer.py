"""Run by ACN-Sim's own Python: least laxity first for the cars on standard input, on one feed."""

import json
import sys
from datetime import UTC, datetime

from acnportal import acnsim, algorithms

# Three phases of 230 V, as one.
VOLTS, STEP_MIN = 690, 5


def simulate(cars, feed_kw):
    """Returns, for each car, (step, kWh) of each step in which it charges."""
    network, events, free_from, stations = acnsim.ChargingNetwork(), [], {}, {}
    for number, (arrival, departure, need_kwh) in sorted(enumerate(cars), key=lambda entry: entry[1][0]):
        name = next((name for name, at in free_from.items() if at < arrival), str(len(free_from)))
        if name not in free_from:
            network.register_evse(acnsim.FiniteRatesEVSE(name, [0, *range(6, 17)]), VOLTS, 0)
        free_from[name], stations[number] = departure, name
        battery = acnsim.Battery(need_kwh, 0, 16 * VOLTS / 1000)
        events.append(
            acnsim.PluginEvent(arrival, acnsim.EV(arrival, departure, need_kwh, name, str(number), battery))
        )
    network.add_constraint(acnsim.Current(network.station_ids), 1000 * feed_kw / VOLTS + 1e-6)
    scheduler = algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first)
    start = datetime(2030, 1, 15, tzinfo=UTC)
    simulator = acnsim.Simulator(
        network, scheduler, acnsim.EventQueue(events), start, period=STEP_MIN, verbose=False
    )
    simulator.run()
    amps = dict(zip(network.station_ids, simulator.charging_rates.tolist(), strict=True))
    to_kwh = VOLTS / 1000 * STEP_MIN / 60
    return [
        [
            (step, to_kwh * amps[stations[number]][step])
            for step in range(arrival, departure)
            if amps[stations[number]][step]
        ]
        for number, (arrival, departure, _) in enumerate(cars)
    ]


if __name__ == "__main__":
    print(json.dumps(simulate(*json.load(sys.stdin))))
