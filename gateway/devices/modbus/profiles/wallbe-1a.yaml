# Not yet tried on hardware.
name: Wallbe, older firmware
notes: >
  Set DIP 10 on. For firmware whose register 528 counts whole amps: `probe` then shows a set-point below 60.
doubts:
  - the set-point is in whole amps (one source)
  - the energy at 2980 (one source)
  - the scale of the currents depends on the meter's set-up (no source); compare them with a clamp meter
unit: 255
max_current: 32 A
request_gap: 250ms

registers:
  state: {address: 100, table: input, bits: [0, 7]}    # a letter: 65 is A
  voltage_l1: {address: 108, table: input, type: u32, word_order: low_first}
  voltage_l2: {address: 110, table: input, type: u32, word_order: low_first}
  voltage_l3: {address: 112, table: input, type: u32, word_order: low_first}
  current_l1: {address: 114, table: input, type: u32, word_order: low_first}
  current_l2: {address: 116, table: input, type: u32, word_order: low_first}
  current_l3: {address: 118, table: input, type: u32, word_order: low_first}
  power: {address: 120, table: input, type: i32, word_order: low_first}
  energy: {address: 2980, type: u64, word_order: low_first, optional: true}
  enable: {address: 400, table: coil}
  setpoint: {address: 528, write_function: 6}
blocks:
  - {table: input, first: 108, last: 121}

states:
  - {is: no_car, when: {state: [65]}}
  - {is: connected, when: {state: [66]}}
  - {is: charging, when: {state: [67, 68]}}

charge:
  - {write: setpoint, value: current, check: setpoint}
  - {write: enable, value: 1, check: enable}
pause:
  - {write: enable, value: 0, check: enable}
