# A furnished office with four observers, twelve beacons and one robot.
# Any other scenario takes from here the top-level keys that it leaves out.
# Units are metres, seconds, hertz and radians; docs/simulation.md lists every key.
version: 1
seed: 0
duration: 30
output: cir

room:
  size: [9.0, 7.0]
  height: 3.0
  obstacles:
    - {kind: box, centre: [2.6, 6.65], size: [1.8, 0.5], height: 2.0}                  # shelves
    - {kind: box, centre: [8.65, 3.4], size: [0.5, 1.4], height: 1.8, material: metal}  # cabinet
    - {kind: box, centre: [5.6, 0.55], size: [1.8, 0.8], height: 0.75}                 # desk
    - {kind: screen, corners: [[0.1, 3.6], [1.1, 3.6]], height: 1.6}

observers:
  south_west: [0.6, 0.8, 1.9]
  south_east: [8.3, 0.6, 1.4]
  north_east: [8.1, 6.3, 2.1]
  north_west: [0.7, 6.1, 1.6]

beacon_grid: {origin: [1.95, 1.8, 1.2], spacing: 1.7, count: [4, 3]}

mobiles:
  robot:
    route: [[2.6, 2.4], [6.5, 2.3], [6.6, 4.7], [4.6, 4.1], [2.4, 4.7]]
    height: 1.2
    speed: 0.5
    rate: 10

radio: {bandwidth: 1.0e+9, taps: 256}
clock: {mode: free_running}
traffic: {beacon_rate: 1, loss: 0.02}
