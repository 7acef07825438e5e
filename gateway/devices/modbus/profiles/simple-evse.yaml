# Not yet tried on hardware.
name: EVSE DIN and SimpleEVSE
notes: >
  Modbus ships disabled: write 1 to register 2001 once. Set register 2000, the current after power-up, to what is
  safe. It has no meter, so the power and the energy are estimated from the set-point; give the car's phases.
doubts:
  - registers 2000 and 2001 (one source); the gateway writes neither
unit: 1
serial: {baudrate: 9600, parity: none, stopbits: 1}
max_current: 32 A
request_gap: 200ms

registers:
  setpoint: {address: 1000, rescale: {when: {hundredths: [1]}, scale: 0.01}}
  state: {address: 1002}
  hundredths: {address: 2005, bits: [7, 7]}

states:
  - {is: no_car, when: {state: [1]}}
  - {is: connected, when: {state: [2]}}
  - {is: charging, when: {state: [3, 4]}}

charge:
  - {write: setpoint, value: current, check: setpoint}
pause:
  - {write: setpoint, value: 0, check: setpoint}
