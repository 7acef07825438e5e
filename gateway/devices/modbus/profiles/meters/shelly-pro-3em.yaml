# Not yet tried on hardware.
name: Shelly Pro 3EM
notes: Enable Modbus, and choose the three-phase profile.
doubts:
  - unit 1 (no source)

registers:
  power: {address: 1013, table: input, type: f32, word_order: low_first}
  voltage_l1: {address: 1020, table: input, type: f32, word_order: low_first}
  voltage_l2: {address: 1040, table: input, type: f32, word_order: low_first}
  voltage_l3: {address: 1060, table: input, type: f32, word_order: low_first}
  current_l1: {address: 1022, table: input, type: f32, word_order: low_first}
  current_l2: {address: 1042, table: input, type: f32, word_order: low_first}
  current_l3: {address: 1062, table: input, type: f32, word_order: low_first}
  power_l1: {address: 1024, table: input, type: f32, word_order: low_first}
  power_l2: {address: 1044, table: input, type: f32, word_order: low_first}
  power_l3: {address: 1064, table: input, type: f32, word_order: low_first}
  energy: {address: 1162, table: input, type: f32, word_order: low_first}
blocks:
  - {table: input, first: 1020, last: 1025}
  - {table: input, first: 1040, last: 1045}
  - {table: input, first: 1060, last: 1065}
