# Section V of the PDR paper: air conditioners on a hot day, with a plan each hour and a signal every 5 minutes.
study: pdr
runs: 20
seed: 1
loads: 1000
schemes: [cu, br, du]
q: 4                     # the levels of du
plans: [weak, good]      # the paper's, from the load as each hour begins; and one from earlier days
earlier_days: 5          # the first lets the thermostats settle; signals begin on the last
# opt_out: {in_a_row: 2, min_share: 50%, periods: 12}
# In place of `loads`, classes with a signal each:
# classes:
#   flats: {loads: 700, cooling: [5 kW, 8 kW], opt_out: {in_a_row: 1}}
#   houses: {loads: 300, set_point: 22 C}

# Each house draws from these ranges.
set_point: [20 C, 28 C]
dead_band: [0.75, 1.5]   # °C
resistance: [1.5, 2.5]   # °C/kW
capacitance: [8, 12]     # kWh/°C
cooling: [10 kW, 18 kW]  # of heat
efficiency: 2.5
noise: [0.01, 0.02]      # °C/√s

# Both curves peak at 13:00. The paper's are lost; these are fitted to its baseline. Prices are per kWh.
coolest: 24 C
hottest: 36 C
lowest_spot_price: 0.10
highest_spot_price: 1.40
retail_price: 0.12
planned_price: 0.08
surplus_price: 0.02

# Your own data. `day` is the day studied; the temperature needs earlier_days before it, and the prices one.
# timezone: America/Los_Angeles
# temperature: {file: weather.csv, column: temperature, day: 2007-09-04}
# prices: {file: prices.csv, column: Price, timezone: Europe/Paris}
