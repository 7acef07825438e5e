# Not yet tried on hardware.
name: Vestel EVC04 and Webasto Unite
notes: >
  Enable Modbus. It takes one connection only, and may refuse a new one until its time-out has passed. If it
  refuses a fail-safe current of 0 A, `status` says so, and shows the one that it keeps.
  Switching phases needs firmware 3.187, and is reported to be unreliable: a session may stay on three phases.
  So one phase begins at min_current until the currents confirm it; until the next poll, that current may flow on all three.
doubts:
  - it may show 6 A after a pause was written (one source), so a pause is checked by the power
  - whether a fail-safe current of 0 is accepted (no source)
  - register 405 returns to its default when the connection is lost (one source)
  - the pause and the spacing of a phase switch (no source)
unit: 255
max_current: 32 A
watchdog: 20s

registers:    # the map has gaps, so no blocks
  state: {address: 1000, table: input}
  active: {address: 1001, table: input}
  cable: {address: 1004, table: input}
  current_l1: {address: 1008, table: input, scale: 0.001}
  current_l2: {address: 1010, table: input, scale: 0.001}
  current_l3: {address: 1012, table: input, scale: 0.001}
  voltage_l1: {address: 1014, table: input}
  voltage_l2: {address: 1016, table: input}
  voltage_l3: {address: 1018, table: input}
  power: {address: 1020, table: input, type: u32}
  energy: {address: 1036, table: input, type: u32, scale: 100}
  failsafe_in_force: {address: 2000, write_function: 6}
  timeout: {address: 2002, write_function: 6}
  alive: {address: 6000, write_function: 6}
  setpoint: {address: 5004, write_function: 6}
  three_phases: {address: 405, write_function: 6}

states:
  - {is: fault, when: {state: [8]}}
  - {is: no_car, when: {cable: [0, 1]}}
  - {is: charging, when: {active: [1]}}
  - {is: connected, when: {cable: [2, 3]}}

keepalive:
  - {write: alive, value: 1}
setup:
  - {write: timeout, value: 20, check: timeout}
  - {write: failsafe_in_force, value: failsafe_current, check: failsafe_in_force}
charge:
  - {write: setpoint, value: current, check: setpoint}
pause:
  - {write: setpoint, value: 0}

phases:
  pause: 60s
  spacing: 5min
  shows_request: true
  one: {write: three_phases, value: 0, when: {three_phases: [0]}}
  three: {write: three_phases, value: 1, when: {three_phases: [1]}}
