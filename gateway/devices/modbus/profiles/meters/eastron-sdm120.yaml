# Not yet tried on hardware.
name: Eastron SDM120
notes: Check the baud rate and the parity on its display. One phase only.
doubts:
  - it needs 100 ms of silence before each read (one source)
  - the default of 2400 baud (one source)
serial: {baudrate: 2400}
line_gap: 100ms

registers:
  voltage_l1: {address: 0x00, table: input, type: f32}
  current_l1: {address: 0x06, table: input, type: f32}
  power: {address: 0x0C, table: input, type: f32}
  energy: {address: 0x48, table: input, type: f32, scale: 1000}
