# Not yet tried on hardware.
name: Eastron SDM630
notes: Check the baud rate and the parity on its display.
doubts:
  - it needs 100 ms of silence before each read (one source)
line_gap: 100ms

registers:
  voltage_l1: {address: 0x00, table: input, type: f32}
  voltage_l2: {address: 0x02, table: input, type: f32}
  voltage_l3: {address: 0x04, table: input, type: f32}
  current_l1: {address: 0x06, table: input, type: f32}
  current_l2: {address: 0x08, table: input, type: f32}
  current_l3: {address: 0x0A, table: input, type: f32}
  power_l1: {address: 0x0C, table: input, type: f32}
  power_l2: {address: 0x0E, table: input, type: f32}
  power_l3: {address: 0x10, table: input, type: f32}
  power: {address: 0x34, table: input, type: f32}
  energy: {address: 0x48, table: input, type: f32, scale: 1000}
blocks:
  - {table: input, first: 0x00, last: 0x11}
