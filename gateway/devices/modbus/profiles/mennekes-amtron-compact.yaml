# Not yet tried on hardware.
name: Mennekes Amtron Compact 2.0s
notes: >
  Set DIP S1/4 and S1/5 on. Its fallback current is set with Mennekes's tool: choose "pause", since another value
  keeps the car charging. Keep min_pause and min_run at 5 minutes or more. After a reboot, or 10 s without the
  gateway, it shows an error; the gateway clears that by writing the heartbeat, the release and the set-point.
doubts:
  - a set-point of 0 means no limit, the heartbeat's 10 s, and the order of writes after a restart (one source)
  - whether the error also clears when the release is written as 0, as it is here (no source)
  - 5 s between changes of current (one source); only a rise waits for that
  - the fallback at 0x030E, and which layouts have it and the energy (one source)
  - 5 minutes between pauses, resumes and phase switches (one source)
  - 0x0D04 is the phase count that was asked for (two sources), so one phase begins at min_current until the currents confirm it
unit: 50
serial: {baudrate: 57600, parity: none, stopbits: 2}
max_current: 32 A
current_step: 0.1 A
hold: 5s
watchdog: 10s

registers:
  state: {address: 0x0100}
  setpoint: {address: 0x0302, type: f32}
  fallback: {address: 0x030E, optional: true}
  current_l1: {address: 0x0500, type: f32}
  current_l2: {address: 0x0502, type: f32}
  current_l3: {address: 0x0504, type: f32}
  voltage_l1: {address: 0x0506, type: f32}
  voltage_l2: {address: 0x0508, type: f32}
  voltage_l3: {address: 0x050A, type: f32}
  power: {address: 0x0512, type: f32}
  heartbeat: {address: 0x0D00, write_function: 6}
  release: {address: 0x0D05, write_function: 6}
  phase_options: {address: 0x030C}
  one_phase: {address: 0x0D04, write_function: 6}
  energy: {address: 0x1000, type: f32, scale: 1000, optional: true}
blocks:
  - {first: 0x0500, last: 0x050B}

states:
  - {is: no_car, when: {state: [1]}}
  - {is: connected, when: {state: [2, 3, 4]}}
  - {is: charging, when: {state: [5]}}
warnings:
  - when: {fallback: [0, 6..32]}
    say: if the gateway fails, the charger goes on charging; set its fallback to pause

rewrite_when: {state: [6]}    # also after a reboot or a lost heartbeat, until all three registers are written
keepalive:
  - {write: heartbeat, value: 0x55AA}
charge:    # before the release, so that it is never released with no limit; and after it, as a restart needs
  - {write: setpoint, value: current, check: setpoint}
  - {write: release, value: 1, check: release}
  - {write: setpoint, value: current, follows: true}
pause:     # not by the set-point: here 0 means no limit
  - {write: release, value: 0, check: release}
  - {write: setpoint, value: 6, follows: true}    # only to end state 6

phases:
  pause: 5min
  spacing: 5min
  shows_request: true
  able: {phase_options: [2]}
  one: {write: one_phase, value: 1, when: {one_phase: [1]}}
  three: {write: one_phase, value: 0, when: {one_phase: [0]}}
