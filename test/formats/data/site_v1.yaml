version: 1
beacons:
  door: [0.0, 1.5, 1.2]
  007: {x: -2, y: 1e1, z: 2.5}
mobiles:
  robot: {height: 1.2, antenna_offset: [0.1, -0.2]}
  drone: {}
observers:
  north: {port: /dev/ttyACM0, baud: 115200, window_rule: round}
  south: /dev/ttyACM1
addresses:
  0x1A2B: door
  17: robot
