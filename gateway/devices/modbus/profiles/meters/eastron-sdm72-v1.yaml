# Not yet tried on hardware.
name: Eastron SDM72, first generation
notes: Check the baud rate and the parity on its display. It gives only the total power, so it cannot protect a three-phase fuse.
doubts:
  - it needs 100 ms of silence before each read (one source)
  - it has no currents or voltages (one source)
line_gap: 100ms

registers:
  power: {address: 0x34, table: input, type: f32}
  energy: {address: 0x48, table: input, type: f32, scale: 1000}
