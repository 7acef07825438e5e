# Not yet tried on hardware.
name: ABB B23
notes: Give the unit and the serial settings that its menu shows.
doubts:
  - the default serial settings (no source)

registers:
  voltage_l1: {address: 0x5B00, type: u32, scale: 0.1, no_value: [0xFFFFFFFF]}
  voltage_l2: {address: 0x5B02, type: u32, scale: 0.1, no_value: [0xFFFFFFFF]}
  voltage_l3: {address: 0x5B04, type: u32, scale: 0.1, no_value: [0xFFFFFFFF]}
  current_l1: {address: 0x5B0C, type: u32, scale: 0.01, no_value: [0xFFFFFFFF]}
  current_l2: {address: 0x5B0E, type: u32, scale: 0.01, no_value: [0xFFFFFFFF]}
  current_l3: {address: 0x5B10, type: u32, scale: 0.01, no_value: [0xFFFFFFFF]}
  power: {address: 0x5B14, type: i32, scale: 0.01, no_value: [0x7FFFFFFF]}
  power_l1: {address: 0x5B16, type: i32, scale: 0.01, no_value: [0x7FFFFFFF]}
  power_l2: {address: 0x5B18, type: i32, scale: 0.01, no_value: [0x7FFFFFFF]}
  power_l3: {address: 0x5B1A, type: i32, scale: 0.01, no_value: [0x7FFFFFFF]}
  energy: {address: 0x5000, type: u64, scale: 10, no_value: [0xFFFFFFFFFFFFFFFF]}
blocks:
  - {first: 0x5B00, last: 0x5B05}
  - {first: 0x5B0C, last: 0x5B11}
  - {first: 0x5B14, last: 0x5B1B}
