# Not yet tried on hardware.
name: Webasto Next
notes: >
  Enable Modbus. It takes one connection only, so let nothing else connect to it. If it refuses a fail-safe
  current of 0 A, `status` says so, and shows the one that it keeps.
doubts:
  - the fail-safe current runs from 6 to 32 A (one source); whether 0 is accepted (no source)
unit: 255
max_current: 32 A
watchdog: 20s

registers:    # the map has gaps, so no blocks
  state: {address: 1000}
  current_l1: {address: 1008, scale: 0.001}
  current_l2: {address: 1010, scale: 0.001}
  current_l3: {address: 1012, scale: 0.001}
  power: {address: 1020, type: u32}
  energy: {address: 1036, type: u32}
  failsafe_in_force: {address: 2000, write_function: 6}
  timeout: {address: 2002, write_function: 6}
  alive: {address: 6000, write_function: 6}
  setpoint: {address: 5004}    # cannot be read

states:
  - {is: no_car, when: {state: [0]}}
  - {is: connected, when: {state: [1, 4]}}
  - {is: charging, when: {state: [3]}}

keepalive:
  - {write: alive, value: 1}
setup:
  - {write: timeout, value: 20, check: timeout}
  - {write: failsafe_in_force, value: failsafe_current, check: failsafe_in_force}
charge:
  - {write: setpoint, value: current}
pause:
  - {write: setpoint, value: 0}
