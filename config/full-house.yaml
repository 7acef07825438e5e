# Two cars, three appliances and two heaters, under all five methods. See docs/configuration.md.
home:
  id: home-0002
  timezone: Europe/Berlin

operator:
  url: mqtt://127.0.0.1:1883
  cell: feeder-7
local_mqtt:                     # where the plugs are
  url: mqtt://127.0.0.1:1883

web:
  listen: 127.0.0.1:8080

contract:
  max_power: 22 kW
  min_power: 4.2 kW
  max_reduction: 2h

loads:
  garage:
    kind: charger
    profile: alfen-eve
    host: 127.0.0.1
    port: 5020
    usual: {energy: 20 kWh, by: "07:00"}
  driveway:
    kind: charger
    profile: heidelberg
    host: 127.0.0.1
    port: 5021
    program: ddls
    usual: {energy: 10 kWh, by: "08:00"}
  washer:
    kind: washing_machine
    plug: {type: tasmota, topic: washer}
    program: admission
  dishwasher:
    kind: dishwasher
    plug: {type: shelly-gen2, topic: dishwasher}
    program: ddls
    max_wait: 6h
  dryer:                        # forgets its programme in a cut, so each start is asked for first
    kind: dryer
    relay: {pin: 22}
    button: {pin: 27}
    resumes: false
    program: admission
  boiler:
    kind: water_heater
    relay: {pin: 17}
    power: 2 kW
    program: pdr
    temperature: {topic: zigbee2mqtt/tank, min: 45 °C}
  heat_pump:
    kind: heat_pump
    sg_ready: {pins: [23, 24]}
    power: 3 kW
    program: pdr
    opt_out: {in_a_row: 6, min_share: 50%}

# yaml-language-server: $schema=schema.json
