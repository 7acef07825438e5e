# Not yet tried on hardware.
name: Heidelberg / Amperfied Energy Control and connect
notes: >
  Energy Control (RS-485): set the unit with DIP S4, and follower mode with S5/4
  off. With no car it may be in standby and not answer: plug a car in once. connect (TCP): if unit 1 gets
  no answer, try 255.
  Only the connect.solar switches phases.
doubts:
  - a changed set-point is to be held for 20 s (one source); only a rise waits for that
  - the active phases at 5001, which may read 0 (one source); the switch is reported to be unreliable
  - the pause and the spacing of a phase switch (no source)
unit: 1
serial: {baudrate: 19200, parity: even, stopbits: 1}
max_current: 16 A
current_step: 0.1 A
request_gap: 100ms
hold: 20s
watchdog: 15s            # any request feeds it

registers:
  state: {table: input, address: 5}
  current_l1: {table: input, address: 6, scale: 0.1}
  current_l2: {table: input, address: 7, scale: 0.1}
  current_l3: {table: input, address: 8, scale: 0.1}
  voltage_l1: {table: input, address: 10}
  voltage_l2: {table: input, address: 11}
  voltage_l3: {table: input, address: 12}
  power: {table: input, address: 14}                # VA
  energy: {table: input, address: 17, type: u32}    # VAh
  timeout: {address: 257, scale: 0.001, write_function: 6}
  standby: {address: 258, write_function: 6}
  setpoint: {address: 261, scale: 0.1, write_function: 6}
  failsafe: {address: 262, scale: 0.1, write_function: 6}
  switch: {address: 501, write_function: 6}
  phases: {table: input, address: 5001}
blocks:
  - {table: input, first: 4, last: 18}

states:
  - {is: no_car, when: {state: [2, 3]}}
  - {is: connected, when: {state: [4, 5, 6]}}
  - {is: charging, when: {state: [7, 8]}}

setup:
  # First, since in standby it stops answering. Layout 1.0.7 cannot read this one back.
  - {write: standby, value: 4, optional: true}
  - {write: timeout, value: 15, check: timeout}
  - {write: failsafe, value: failsafe_current, check: failsafe}
charge:
  - {write: setpoint, value: current, check: setpoint}
pause:
  - {write: setpoint, value: 0, check: setpoint}

phases:
  pause: 90s
  spacing: 5min
  one: {write: switch, value: 1, when: {phases: [1]}}
  three: {write: switch, value: 3, when: {phases: [3]}}
