- &power
  name: AC power
  unique_id: ac_power
  device_address: 3
  address: 30775
  input_type: input
  data_type: int32
  swap: word
  nan_value: 0x80000000
  unit_of_measurement: W
  scan_interval: 5
- <<: *power
  name: Yield ${HOME}
  address: 0x7741
  scale: 0.001
  unit_of_measurement: kWh
  state_class: total_increasing
  scan_interval: 60
- {name: Old float, slave: 3, address: 010, data_type: float, count: 2, scan_interval: 5, zero_suppress: 0.1}
- {name: Little, slave: 3, address: 12, data_type: custom, structure: "<f", count: 2, scan_interval: 5}
- {name: Three, slave: 3, address: 14, data_type: custom, structure: ">3h", count: 3}
- {name: AC power, slave: 3, address: 40, data_type: string, count: 8, scan_interval: 5}
