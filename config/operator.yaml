# For `dso-sim serve`. Each of the four programs is optional; docs/operator.md describes every key.
broker:
  url: mqtt://127.0.0.1:1883
timezone: Europe/Berlin
cell: feeder-7

qbap:
  quota: 3         # waiting homes that get full power at a time
  step: 20min      # so that 3 h are nine interruptions at most
contract:          # for every home that reports
  max_power: 11.04 kW
  min_power: 0 kW
  max_reduction: 3h
  window: 24h
homes:             # homes with terms of their own
  home-0002: {max_power: 22 kW, min_power: 4.2 kW, max_reduction: 2h}

admission:
  power_bound: 30 kW
  epsilon: 5%
  mean: 1.5 kW
  sd: 0.5 kW
  from: "18:00"
  to: "20:00"
  ramp_per_minute: 1

ddls:
  supply: {"00:00": 40 kW, "06:00": 10 kW, "11:00": 30 kW, "16:00": 0 kW}
  capacity: 60 kW
  longest_wait: 6h
  queues:
    - {profile: [2 kW, 1 kW, 0.1 kW, 2 kW, 0.1 kW], delay_cost: 0.05, arrivals_per_hour: 0.5}
    - {power: 11 kW, duration: 1h}
    - {power: 11 kW, duration: 3h}

pdr:
  shortfall_price: {"07:00": 0.15, "17:00": 0.60, "21:00": 0.10}
  classes:
    water_heater: {scheme: cu, loads: 40, mean: {"06:00": 0.8 kW, "22:00": 0.3 kW}, sd: 1 kW}
