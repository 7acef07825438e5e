# Not yet tried on hardware.
name: Bender CC612 and CC613
notes: >
  Enable the Modbus server with the Ebee/Bender/Mennekes register set. Set its safe current and time-out in its
  own pages: the gateway counts on neither. An Amtron 4You may drop the connection on a register that it lacks;
  then copy this profile and take that register out. Firmware before 5.22 shows no power, energy or voltages, so
  the gateway works from the currents.
doubts:
  - the safe current at 131, and 0xFFFFFFFF as no reading (one source)
  - which firmware brought registers 218 to 226 (one source)
  - the watchdog (no source)
unit: 255
max_current: 32 A

registers:
  state: {address: 122}
  failsafe_in_force: {address: 131, optional: true}
  current_l1: {address: 212, type: u32, scale: 0.001, no_value: [0xFFFFFFFF]}
  current_l2: {address: 214, type: u32, scale: 0.001, no_value: [0xFFFFFFFF]}
  current_l3: {address: 216, type: u32, scale: 0.001, no_value: [0xFFFFFFFF]}
  energy: {address: 218, type: u32, no_value: [0xFFFFFFFF], optional: true}
  power: {address: 220, type: u32, no_value: [0xFFFFFFFF], optional: true}
  voltage_l1: {address: 222, type: u32, no_value: [0xFFFFFFFF], optional: true}
  voltage_l2: {address: 224, type: u32, no_value: [0xFFFFFFFF], optional: true}
  voltage_l3: {address: 226, type: u32, no_value: [0xFFFFFFFF], optional: true}
  setpoint: {address: 1000}

states:
  - {is: no_car, when: {state: [1]}}
  - {is: connected, when: {state: [2]}}
  - {is: charging, when: {state: [3, 4]}}

charge:
  - {write: setpoint, value: current, check: setpoint}
pause:
  - {write: setpoint, value: 0, check: setpoint}
