# The demo's house. Its id, broker, state folder and the charger's port are filled in at the start.
home:
  id: $home_id
  timezone: Europe/Berlin
  state_dir: state
operator:
  url: $broker
contract:
  max_power: 11.04 kW
  max_reduction: 3h
  window: 24h
loads:
  garage:
    kind: charger
    profile: alfen-eve
    host: 127.0.0.1
    port: $port
    efficiency: {eta: 90%, loss: 30%}    # the paper's curve
    usual: {energy: 38 kWh, by: "07:00"}
  boiler:
    kind: water_heater
    relay: {pin: 17}
    power: 2 kW
