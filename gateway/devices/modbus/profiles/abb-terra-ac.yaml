# Not yet tried on hardware.
name: ABB Terra AC
notes: >
  Use firmware 1.8 or later. Older firmware, from 1.6.5, may lack the fail-safe current: it is still driven and
  `status` says so, but what it does without the gateway is not known.
  Let nothing else connect to it. Over RS-485, give the serial settings that it is set to.
  A time-out may end the session with an error, and after a reboot it may offer 32 A until the next poll.
doubts:
  - the fail-safe registers, the read-back of the set-point, and what state 5 means (one source)
  - which firmware brought 0x4022, 0x4024 and 0x4109 (one source)
  - the default serial settings (no source)
unit: 1
max_current: 32 A
current_step: 0.1 A
watchdog: 60s    # any read feeds it

registers:
  error: {address: 0x4008, type: u32}
  socket: {address: 0x400A, type: u32}
  state: {address: 0x400C, type: u32, bits: [8, 14]}
  limit_in_force: {address: 0x400E, type: u32, scale: 0.001}
  current_l1: {address: 0x4010, type: u32, scale: 0.001}
  current_l2: {address: 0x4012, type: u32, scale: 0.001}
  current_l3: {address: 0x4014, type: u32, scale: 0.001}
  voltage_l1: {address: 0x4016, type: u32, scale: 0.1}
  voltage_l2: {address: 0x4018, type: u32, scale: 0.1}
  voltage_l3: {address: 0x401A, type: u32, scale: 0.1}
  power: {address: 0x401C, type: u32}
  energy: {address: 0x401E, type: u32}    # of the session
  timeout_shown: {address: 0x4020, optional: true}
  setpoint_shown: {address: 0x4022, type: u32, scale: 0.001, optional: true}
  failsafe_shown: {address: 0x4024, optional: true}
  setpoint: {address: 0x4100, type: u32, scale: 0.001}
  timeout: {address: 0x4106, write_function: 6}
  failsafe: {address: 0x4109, write_function: 6}
blocks:
  - {first: 0x4000, last: 0x401F}

states:
  - {is: fault, when: {error: [1..0xFFFFFFFF]}}
  - {is: charging, when: {state: [4]}}
  - {is: connected, when: {state: [1, 2, 3]}}
  - {is: connected, when: {state: [5], socket: [0x101..0xFFFF]}}
  - {is: no_car, when: {state: [0, 5]}}

setup:
  - {write: timeout, value: 60, check: timeout_shown}
  - {write: failsafe, value: failsafe_current, check: failsafe_shown}
charge:
  - {write: setpoint, value: current, check: setpoint_shown}
pause:
  - {write: setpoint, value: 0, check: setpoint_shown}
