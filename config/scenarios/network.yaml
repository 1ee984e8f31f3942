# Eight robots observe each other, and there is no fixed observer. Three relays have beacons near
# them. `scout`, in the middle, has none within 2.8 m, and is placed by its ranges to the relays.
version: 1
duration: 20

room: {size: [10.0, 9.0], height: 3.0}
observers: {}

beacons:
  beacon0: [2.3, 6.2, 1.2]
  beacon1: [1.7, 4.8, 1.2]
  beacon2: [2.1, 3.3, 1.2]
  beacon3: [7.9, 5.7, 1.2]
  beacon4: [7.1, 7.0, 1.2]
  beacon5: [5.7, 7.6, 1.2]
  beacon6: [4.9, 1.4, 1.2]
  beacon7: [6.4, 1.5, 1.2]
  beacon8: [7.5, 2.6, 1.2]

mobiles:
  scout: {route: [[5.3, 4.5], [4.8, 4.8], [4.8, 4.2]], height: 1.2, speed: 0.3, observes: true}
  relay0: {route: [[3.3, 4.9], [2.9, 4.7], [3.3, 4.4]], height: 1.1, speed: 0.2, observes: true}
  relay1: {route: [[6.3, 5.6], [6.3, 6.1], [5.9, 5.9]], height: 1.3, speed: 0.2, observes: true}
  relay2: {route: [[5.5, 2.9], [5.9, 2.6], [5.9, 3.1]], height: 1.2, speed: 0.2, observes: true}
  rover0: {route: [[8.8, 3.4], [9.3, 3.6], [8.9, 3.9]], height: 1.5, speed: 0.2, observes: true}
  rover1: {route: [[2.2, 7.8], [2.7, 8.0], [2.3, 8.3]], height: 1.4, speed: 0.2, observes: true}
  rover2: {route: [[1.6, 1.0], [2.1, 1.2], [1.7, 1.5]], height: 1.0, speed: 0.2, observes: true}
  rover3: {route: [[8.6, 7.6], [9.1, 7.8], [8.7, 8.1]], height: 1.6, speed: 0.2, observes: true}

# An observer that moves can compare only frames sent within moments of each other, so the beacons
# send as often as the robots.
clock: {mode: shared_offset}
traffic: {beacon_rate: 10}
