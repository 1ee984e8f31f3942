# A site with real radios: copy this file, and enter your own values. See docs/hardware.md.
version: 1

# Receivers on serial ports. Their positions are never needed.
# `ls /dev/serial/by-id` shows names that stay the same after unplugging.
observers:
  north: {port: /dev/serial/by-id/usb-SEGGER_J-Link_000760000001-if00, baud: 460800}
  east: {port: /dev/serial/by-id/usb-SEGGER_J-Link_000760000002-if00, baud: 460800}
  south: {port: /dev/serial/by-id/usb-SEGGER_J-Link_000760000003-if00, baud: 460800}
  west: {port: /dev/serial/by-id/usb-SEGGER_J-Link_000760000004-if00, baud: 460800}

# Transmitters at x, y, z in the map frame, metres: about 1.7 m apart, at the mobiles' height.
beacons:
  door: [0.0, 0.0, 1.2]
  desk: [1.7, 0.0, 1.2]
  shelf: [0.0, 1.7, 1.2]
  dock: [1.7, 1.7, 1.2]

# Transmitters to track: antenna height, and metres forward and left of the base frame.
mobiles:
  robot: {height: 1.2, antenna_offset: [0.0, 0.0]}

# Names by IEEE 802.15.4 source address. `delay-ranging capture` lists those that it hears.
addresses:
  0xdeca000000000001: door
  0xdeca000000000002: desk
  0xdeca000000000003: shelf
  0xdeca000000000004: dock
  0xdeca000000000010: robot
