# The demo's house. Its ids, the broker and the ports are filled in at the start.
home:
  id: $id-you
  timezone: Europe/Berlin
  state_dir: house
operator:
  url: $broker
  cell: $id
local_mqtt:
  url: $broker
web:
  listen: 127.0.0.1:$page_port
prices:
  default: 0.30 EUR/kWh
  windows:
    - {from: "17:00", to: "21:00", price: 0.42 EUR/kWh}
    - {from: "00:00", to: "06:00", price: 0.19 EUR/kWh}
contract:
  max_power: 17 kW
  min_power: 2.3 kW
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
  washer:
    kind: washing_machine
    plug: {type: tasmota, topic: $id-washer}
    program: admission
    answer_within: 15min                 # a second, on the demo's clock
  dishwasher:
    kind: dishwasher
    plug: {type: shelly-gen2, topic: $id-dishwasher}
    program: ddls
    max_wait: 8h
  boiler:
    kind: water_heater
    relay: {pin: 17}
    power: 3 kW
    program: pdr
