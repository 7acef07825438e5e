# Section VII of the service-curves paper: cars come home in the evening, and the operator shaves the peak.
study: qbap
runs: 10
seed: 1
homes: 10000
quota: 61%               # waiting homes served in full: a number, a share of the homes, or auto
compare: [adaptive, mcap, bound]   # or none

# Each home's contract. Its maximum is min_power + charger.
min_power: 5 kW
charger: 9.6 kW
max_reduction: 30min
window: 24h
detection: meter         # the paper's; or status, as live: the home says that it waits
epsilon: 100 W           # left to a throttled car, so that the meter shows it

# start: "12:00"         # by default 6 h before the arrival
duration: 24h
step: 6min
ready_by: "03:00"        # for counting the cars that are full

cars: 100%               # of the homes charge that day
arrival: "18:00"         # normal
arrival_sd: 1h
need: [10.4 kWh, 52 kWh] # uniform
base_mean: 5 kW          # normal, drawn each step, and clipped from 0 to min_power
base_sd: 1 kW

# What the adaptive quota expects, where that differs from what happens:
# forecast: {cars: 80%, arrival: "18:30", arrival_sd: 45min}

# Your own data. Each home draws one recorded charge, and one recorded day.
# timezone: Europe/Berlin
# charges: {file: charges.csv, columns: {plug_in: Start, deadline: End, energy_kwh: kWh}}
# base_load: {file: house.csv, column: power, unit: kW}
