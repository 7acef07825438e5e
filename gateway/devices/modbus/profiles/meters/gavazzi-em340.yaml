# Not yet tried on hardware.
name: Carlo Gavazzi EM340
notes: Check with `probe` that export shows as negative power.

registers:
  voltage_l1: {address: 0x00, type: i32, word_order: low_first, scale: 0.1, no_value_from: 0x7FFF0000}
  voltage_l2: {address: 0x02, type: i32, word_order: low_first, scale: 0.1, no_value_from: 0x7FFF0000}
  voltage_l3: {address: 0x04, type: i32, word_order: low_first, scale: 0.1, no_value_from: 0x7FFF0000}
  current_l1: {address: 0x0C, type: i32, word_order: low_first, scale: 0.001, no_value_from: 0x7FFF0000}
  current_l2: {address: 0x0E, type: i32, word_order: low_first, scale: 0.001, no_value_from: 0x7FFF0000}
  current_l3: {address: 0x10, type: i32, word_order: low_first, scale: 0.001, no_value_from: 0x7FFF0000}
  power_l1: {address: 0x12, type: i32, word_order: low_first, scale: 0.1, no_value_from: 0x7FFF0000}
  power_l2: {address: 0x14, type: i32, word_order: low_first, scale: 0.1, no_value_from: 0x7FFF0000}
  power_l3: {address: 0x16, type: i32, word_order: low_first, scale: 0.1, no_value_from: 0x7FFF0000}
  power: {address: 0x28, type: i32, word_order: low_first, scale: 0.1, no_value_from: 0x7FFF0000}
  energy: {address: 0x34, type: i32, word_order: low_first, scale: 100, no_value_from: 0x7FFF0000}
blocks:
  - {first: 0x00, last: 0x29}
