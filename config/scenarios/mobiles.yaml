# Two robots circle each other, with no beacon at all. Watch the topic `ranges`.
version: 1
duration: 30

beacons: {}

mobiles:
  anna:
    route: [[3.4, 2.6], [5.2, 2.6], [5.2, 4.2], [3.4, 4.2]]
    height: 1.2
    speed: 0.5
  bert:
    route: [[4.6, 3.0], [4.0, 3.5], [4.9, 3.8]]
    height: 1.0
    speed: 0.3
