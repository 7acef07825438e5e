# DDLS following five days of German wind and solar output. docs/data-files.md has the command and the result.
study: ddls
runs: 5
timezone: Europe/Berlin
steps: 480
power: 3.7 kW
delay_cost: 0.05
compare: bound
supply:
  file: smard_generation_15min_2024-03-25_to_2024-04-07.csv
  column: [Wind Offshore, Wind Onshore, Photovoltaik]
  day: 2024-03-28
fit_supply: true
