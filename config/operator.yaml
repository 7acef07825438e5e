# For `dso-sim serve`. Every key is described in docs/operator.md.
broker:
  url: mqtt://127.0.0.1:1883

qbap:
  quota: 3         # waiting homes that get full power at a time
  step: 6min

contract:          # for every home that reports
  max_power: 11.04 kW
  min_power: 0 kW
  max_reduction: 3h
  window: 24h

homes:             # homes with terms of their own
  home-0002: {max_power: 22 kW, min_power: 4.2 kW, max_reduction: 2h}
