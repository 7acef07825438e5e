# Not yet tried on hardware.
name: KEBA P40
notes: >
  Enable Modbus in KEBA's app.
  To switch phases it needs Modbus as the source of the switch.
doubts:
  - 0.5 s between reads and 5 s between writes (one source), so a cut can take 5 s
  - the fail-safe's ranges (one source); whether reads feed it (no source), so its time-out is written again
  - a set-point of 0 pauses (one source)
  - the pause and the spacing of a phase switch (no source)
unit: 255
max_current: 32 A
current_step: 0.1 A
read_gap: 500ms
write_gap: 5s
watchdog: 60s

registers:    # exactly one value in each request, so no blocks
  state: {address: 1000, type: u32}
  cable: {address: 1004, type: u32}
  current_l1: {address: 1008, type: u32, scale: 0.001}
  current_l2: {address: 1010, type: u32, scale: 0.001}
  current_l3: {address: 1012, type: u32, scale: 0.001}
  power: {address: 1020, type: u32, scale: 0.001}
  firmware: {address: 1018, type: u32}
  energy: {address: 1036, type: u32, scale: 0.1, rescale: {when: {firmware: [0..10200]}, scale: 1}}
  voltage_l1: {address: 1040, type: u32}
  limit_in_force: {address: 1100, type: u32, scale: 0.001}
  switch_source: {address: 1550, type: u32}
  phases: {address: 1552, type: u32}
  failsafe_shown: {address: 1600, type: u32, scale: 0.001}
  timeout_shown: {address: 1602, type: u32}
  setpoint: {address: 5004, scale: 0.001, write_function: 6}
  failsafe: {address: 5016, scale: 0.001, write_function: 6}
  timeout: {address: 5018, write_function: 6}
  switch: {address: 5052, write_function: 6}

states:
  - {is: fault, when: {state: [4]}}
  - {is: charging, when: {cable: [5, 7], state: [3]}}
  - {is: connected, when: {cable: [5, 7]}}
  - {is: no_car, when: {cable: [0, 1, 3]}}

keepalive:
  - {write: timeout, value: 60}
setup:
  - {write: failsafe, value: failsafe_current, check: failsafe_shown}
  - {write: timeout, value: 60, check: timeout_shown}
charge:
  - {write: setpoint, value: current}
pause:
  - {write: setpoint, value: 0}

phases:
  pause: 60s
  spacing: 5min
  able: {switch_source: [3]}
  one: {write: switch, value: 0, when: {phases: [1]}}
  three: {write: switch, value: 1, when: {phases: [3]}}
