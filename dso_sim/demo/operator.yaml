# The demo's operator.
broker:
  url: $broker
state_dir: operator
timezone: Europe/Berlin
cell: $id
qbap: {quota: 3, step: 30min}
homes:
  $id-you: &contract {max_power: 17 kW, min_power: 2.3 kW, max_reduction: 3h}
  $id-0: *contract
  $id-1: *contract
  $id-2: *contract
  $id-3: *contract
  $id-4: *contract
admission:                                                      # one washer at a time
  {power_bound: 1.5 kW, from: "19:00", to: "22:00", homes: [$id-you, $id-0]}
ddls:
  longest_wait: 7h
  supply: {"01:00": 3 kW, "05:00": 0 kW}                        # wind, after midnight
  queues:
    - {power: 0.75 kW, duration: 2h}
    - {power: 11 kW, duration: 4h}
pdr:
  shortfall_price: {"17:00": 0.60, "19:00": 0.10, "22:30": 0.60, "00:30": 0.10}
  supply: 600 kW
  classes:
    water_heater: {scheme: br, loads: 1000, mean: 1 kW, sd: 1.4 kW}
