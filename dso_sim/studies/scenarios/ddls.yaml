# Section VI of the DDLS paper: cars queue by the length of their charge, and follow a supply.
study: ddls
runs: 10
seed: 1
delay_cost: 0.1      # for each load and step of waiting
up_cost: 1           # for each kW and step above the supply
down_cost: 1         # and below it
schedulers: 1        # several share the loads and the supply, and are settled together
compare: [bound, price]   # or none

step: 15min
steps: 160           # in which loads arrive; costs count until the last has ended
horizon: 32          # steps, as is the longest wait
longest_wait: 32
stamps: 16           # arrival stamps in a step; 1 releases whole steps, as the paper does
network_delay: 4     # steps at most, for the bit rate
# capacity: 1800 kW

durations: 32        # one queue for each duration from 1 step to this
power: 1 kW
arrivals: 3          # in each queue and step
poisson: true        # or exactly that many
# In place of those queues, the output of `dso-sim plan codebook`:
# queues:
#   - {profile: [2 kW, 0.2 kW, 1 kW], arrivals_per_hour: 40}
#   - {power: 11 kW, duration: 2h, arrivals_per_hour: 5}

swing: 25%           # the supply is the expected load, swinging by this
swing_steps: 48
# Your own supply, from a midnight on. Several columns are added up.
# timezone: Europe/Berlin
# supply: {file: generation.csv, column: [Wind Onshore, Photovoltaik], day: 2024-03-28}
fit_supply: false    # true takes only its shape, and gives it the loads' energy
