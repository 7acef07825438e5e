# Not yet tried on hardware.
name: Alfen Eve NG9xx
notes: >
  Needs the Active Load Balancing licence, with the data source set to
  "Energy Management System". The unit is the socket, 1 or 2. Validity time and safe current are set with
  Alfen's installer tool; the safe current applies whenever the gateway is silent.
doubts:
  - the default validity time of 60 s (one source)
  - the safe current at 1212 and the flag at 1214 (one source)
  - the pause and the spacing of a phase switch (no source)
unit: 1
max_current: 32 A
current_step: 0.1 A
watchdog: 60s            # the default validity time; watchdog_left shows a shorter one
repeat_setpoint: true    # also while paused, or the safe current would start the car

registers:
  voltage_l1: {address: 306, type: f32}
  voltage_l2: {address: 308, type: f32}
  voltage_l3: {address: 310, type: f32}
  current_l1: {address: 320, type: f32}
  current_l2: {address: 322, type: f32}
  current_l3: {address: 324, type: f32}
  power: {address: 344, type: f32}
  energy: {address: 374, type: f64}
  state: {address: 1201, type: ascii, length: 5}
  watchdog_left: {address: 1208, type: u32}
  setpoint: {address: 1210, type: f32}
  failsafe_in_force: {address: 1212, type: f32}
  accepted: {address: 1214}
  phases: {address: 1215}
blocks:
  - {first: 300, last: 424}
  - {first: 1200, last: 1215}

states:
  - {is: no_car, when: {state: [A, A1, A2, E]}}
  - {is: connected, when: {state: [B1, B2, C1, D1]}}
  - {is: charging, when: {state: [C2, D2]}}
warnings:
  - when: {accepted: [0], state: [C2, D2]}
    say: the charger does not take the set-point into account; check its load balancing settings

charge:
  - {write: setpoint, value: current, check: setpoint}
pause:
  - {write: setpoint, value: 0, check: setpoint}

phases:
  pause: 60s
  spacing: 5min
  one: {write: phases, value: 1, when: {phases: [1]}}
  three: {write: phases, value: 3, when: {phases: [3]}}
