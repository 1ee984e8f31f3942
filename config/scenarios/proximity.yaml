# A badge goes up to a single beacon and away again. Watch the topic `proximity_events`.
version: 1
duration: 40

beacons:
  door: [3.0, 3.5, 1.2]

mobiles:
  badge:
    route: [[6.8, 2.6], [3.4, 3.2], [3.3, 3.9], [6.8, 4.6]]
    height: 1.2
    speed: 0.6
    odometry: false

# With a single beacon, the observers' clocks are learned from it alone.
traffic: {beacon_rate: 5, loss: 0.02}
