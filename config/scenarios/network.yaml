# Eight robots observe each other, and there is no fixed observer. Beacons stand only in the west;
# `scout` has none within 3 m, and is placed by its ranges to the robots between.
version: 1
duration: 20

observers: {}

beacons:
  beacon0: [1.6, 1.9, 1.2]
  beacon1: [1.6, 3.4, 1.2]
  beacon2: [1.6, 4.9, 1.2]
  beacon3: [3.2, 1.9, 1.2]
  beacon4: [3.2, 3.4, 1.2]
  beacon5: [3.2, 4.9, 1.2]

mobiles:
  scout: {route: [[6.3, 3.0], [6.7, 3.5], [6.3, 4.0]], height: 1.2, speed: 0.3, observes: true}
  relay0: {route: [[4.3, 2.2], [4.9, 2.4], [4.5, 2.8]], height: 1.1, speed: 0.2, observes: true}
  relay1: {route: [[4.3, 4.6], [4.5, 4.0], [4.9, 4.4]], height: 1.3, speed: 0.2, observes: true}
  relay2: {route: [[4.2, 3.2], [4.8, 3.4], [4.3, 3.7]], height: 1.2, speed: 0.2, observes: true}
  rover0: {route: [[7.4, 1.2], [8.0, 1.4], [7.6, 1.9]], height: 1.5, speed: 0.2, observes: true}
  rover1: {route: [[1.0, 5.6], [1.6, 5.9], [0.9, 6.2]], height: 1.4, speed: 0.2, observes: true}
  rover2: {route: [[7.2, 5.6], [7.9, 5.8], [7.4, 6.2]], height: 1.0, speed: 0.2, observes: true}
  rover3: {route: [[1.2, 0.7], [2.2, 0.7], [1.7, 1.1]], height: 1.6, speed: 0.2, observes: true}

# An observer that moves can compare only frames sent within moments of each other, so the beacons
# send as often as the robots.
clock: {mode: shared_offset}
traffic: {beacon_rate: 10}
