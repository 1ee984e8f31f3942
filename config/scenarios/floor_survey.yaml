# The drive that maps the floor of floor.yaml: around the walls and across the middle.
version: 1
seed: 0
duration: 52

room:
  size: [11.0, 8.0]
  height: 3.0
  obstacles:
    - {kind: box, centre: [3.0, 7.65], size: [2.0, 0.5], height: 2.0}                    # shelves
    - {kind: box, centre: [10.65, 5.4], size: [0.5, 1.4], height: 1.8, material: metal}  # cabinet
    - {kind: box, centre: [7.6, 0.5], size: [1.8, 0.8], height: 0.75}                    # desk
    - {kind: box, centre: [5.5, 5.3], size: [0.4, 0.4], height: 3.0, material: concrete} # pillar

observers:
  south_west: [0.5, 0.7, 2.2]
  south_east: [10.4, 0.5, 2.5]
  north_east: [10.3, 7.4, 2.1]
  north_west: [0.6, 7.3, 2.4]

beacons:
  west: [0.15, 3.2, 1.0]
  south: [4.6, 0.15, 0.9]
  east: [10.85, 3.0, 1.1]
  north: [6.8, 7.85, 0.9]

mobiles:
  robot:
    route: [[1.4, 4.0], [1.4, 1.4], [9.6, 1.5], [9.6, 6.6], [1.4, 6.6], [1.5, 4.1], [9.5, 4.0]]
    height: 0.9
    speed: 0.8
    wait: 2

radio:
  bandwidth: 499.2e+6
  sample_period: 1.0016025641e-9
  taps: 64
  lead: 4
  pulse: dw1000
  snr_db: 54
  gain_control_db: 40
  ceiling_db: 39
  antenna: {irregularity_db: 2, irregularity_length: 0.03}

people: 1
clock: {mode: free_running, wander_ppm: 0.001, jitter: 100.0e-12}
traffic: {beacon_rate: 1, loss: 0.05}
