# Germany's §14a EnWG: a control box dims a wallbox and a heat pump, and a meter protects the main fuse.
# See docs/house.md.
home:
  id: home-0003
  timezone: Europe/Berlin

contact:
  pin: 5                        # the box's potential-free contact, between this pin and ground
  limit: 14a                    # for these two devices, 7.56 kW together

# What the guarantee plans for: 2 hours a day at that limit. A longer signal is obeyed all the same.
contract:
  max_power: 18 kW
  min_power: 7.56 kW
  max_reduction: 2h

meter:
  profile: eastron-sdm630
  serial: /dev/ttyUSB0          # better, its name under /dev/serial/by-id
  unit: 2
  baudrate: 19200               # set on the meter to match the wallbox, whose bus it shares
  parity: even
  fuse: 35 A

loads:
  garage:
    kind: charger
    profile: heidelberg
    serial: /dev/ttyUSB0
    lines: [L1, L2, L3]
    usual: {energy: 20 kWh, by: "07:00"}
  heat_pump:
    kind: heat_pump
    sg_ready: {pins: [23, 24]}
    power: 6 kW

# yaml-language-server: $schema=schema.json
