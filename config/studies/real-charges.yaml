# QBAP on recorded charges and a recorded house. docs/data-files.md has the command and the result.
study: qbap
timezone: Europe/Oslo
homes: 5000
quota: auto
compare: [mcap, bound]
charger: 7.2 kW
max_reduction: 3h
start: "05:00"
duration: 48h        # so that late cars finish too
ready_by: "05:00"
charges:
  file: trondheim_charging_reports.csv
  columns: {plug_in: Start_plugin, deadline: End_plugout, energy_kwh: El_kWh}
base_load:
  file: uci_2006-12-17_to_2006-12-30.txt
  column: Global_active_power
  unit: kW
