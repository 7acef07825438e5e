# Section V of the admission paper: washing machines give up some power for some hours.
study: admission
runs: 400
seed: 1
users: 30000
reduction: 500 kW
start: "10:00"       # control begins one cycle earlier
duration: 180min
reference: mean      # of the power at the start, which the reduction is taken from; or 90th_percentile
# cap: 2200          # in place of the reduction
# ramp_per_minute: 10   # how fast the cap rises afterwards; without it, all are released at once

starts: laundry      # or dishwasher, or the share of users that start from each time on: {"06:00": 30%, "22:00": 5%}
cycle: 90min
power: 1.5 kW
power_sd: 0 kW
epsilon: 5%          # the chance of exceeding the bound, where the power varies

# What the operator does not know.
rate_error: 0%       # more starts than forecast, or fewer
cycle_spread: 0min   # each cycle is longer or shorter by up to this
