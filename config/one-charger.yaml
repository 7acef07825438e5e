# One wallbox and a boiler, under a contract that allows 3 hours of reduction a day.
# Every key is described in docs/configuration.md.
home:
  id: home-0001
  timezone: Europe/Berlin

operator:
  url: mqtt://127.0.0.1:1883    # your operator's broker; mqtts:// for TLS

contract:
  max_power: 11.04 kW
  min_power: 0 kW
  max_reduction: 3h
  window: 24h

loads:
  garage:
    kind: charger
    profile: alfen-eve
    host: 127.0.0.1             # your charger's address
    port: 5020                  # a real one listens on 502, the default
    phases: 3
    max_current: 16 A
    usual: {energy: 20 kWh, by: "07:00"}
  boiler:
    kind: water_heater
    relay: {pin: 17}
    power: 2 kW

web:                            # the page; see docs/web.md to open it from a phone
  listen: 127.0.0.1:8080

# yaml-language-server: $schema=schema.json
