homeassistant:
  name: Home
automation: !include no-such-file.yaml

modbus:
  - name: Roof inverter
    type: tcp
    host: !secret inverter_host
    port: 1502
    delay: 2
    timeout: 4
    retry_on_empty: true
    sensors: !include sensors.yaml
  - name: cellar
    type: serial
    port: /dev/serial/by-id/usb-example
    baudrate: 19200
    bytesize: 8
    method: rtu
    parity: E
    stopbits: 1
    binary_sensors:
      - {name: Door, slave: 2, address: 0, input_type: discrete_input, virtual_count: 1}
    switches:
      - {name: Pump, slave: 2, address: 4, write_type: coil}
      - {name: Boost, slave: 3, address: 20, command_on: 0xAA, command_off: 0x55, verify: }
      - {name: Start, slave: 3, address: 21, write_type: holdings, verify: {address: 30, input_type: input}}
      - {name: Everyone, slave: 0, address: 1, write_type: coil}
    climates:
      - {name: Floor, slave: 3, address: 1, input_type: input, target_temp_register: 2, scale: 0.1, max_temp: 28, hvac_onoff_register: 9}
    covers:
      - {name: Gate, slave: 2, address: 8}
  - {name: old, type: udp, host: 192.0.2.9, port: 502}
  - {name: hidden, type: tcp, host: !secret absent, port: 502}
