# QBAP on recorded charges over Germany's load, scaled to a home. docs/data-files.md has the command and the result.
study: qbap
timezone: Europe/Oslo
homes: 5000
quota: auto
compare: [mcap, bound]
charger: 7.2 kW
max_reduction: 3h
detection: status
start: "05:00"
duration: 48h        # so that late cars finish too
ready_by: "05:00"
charges:
  file: trondheim_charging_reports.csv
  columns: {plug_in: Start_plugin, deadline: End_plugout, energy_kwh: El_kWh}
base_load:
  file: smard_load_15min_2024-03-25_to_2024-04-07.csv
  column: Netzlast [MWh]
  mean: 1 kW
