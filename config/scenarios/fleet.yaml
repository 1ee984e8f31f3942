# Ten robots in a hall with racks and an office, on DWM1001 boards as docs/hardware.md builds them:
# tags that collide, receivers that pause, serial links, and clocks as far apart as measured ones.
version: 1
seed: 1
duration: 20

room:
  size: [20.0, 12.0]
  height: 4.0
  obstacles:
    - {kind: box, centre: [7.0, 4.0], size: [6.0, 0.8], height: 2.0}   # racks
    - {kind: box, centre: [7.0, 8.0], size: [6.0, 0.8], height: 2.0}
    - {kind: box, centre: [15.0, 6.0], size: [0.5, 0.5], height: 4.0, material: concrete}
    - {kind: screen, corners: [[0.1, 10.9], [2.5, 10.9]], height: 2.5}  # office

observers:
  south_west: [0.5, 0.6, 2.8]
  south: [10.5, 0.4, 3.2]
  south_east: [19.4, 0.5, 2.6]
  north_east: [19.5, 11.4, 3.0]
  north: [9.5, 11.6, 2.7]
  west: [0.4, 9.0, 3.1]

beacons:
  west: [0.15, 5.0, 1.0]
  south_a: [4.5, 0.15, 0.9]
  south_b: [14.5, 0.15, 1.1]
  east: [19.85, 6.5, 1.0]
  north_a: [15.0, 11.85, 0.9]
  north_b: [5.5, 11.85, 1.1]
  rack: [10.2, 4.0, 1.0]
  pillar: [14.6, 6.0, 0.9]

mobiles:  # all keep to three aisles and the two ways across them
  robot0: {height: 0.9, speed: 0.8, route: [[2, 2], [17.5, 2], [17.5, 10], [2, 10]]}
  robot1: {height: 0.9, speed: 0.8, route: [[17.5, 10], [2, 10], [2, 2], [17.5, 2]]}
  robot2: {height: 0.9, speed: 0.8, route: [[12.5, 6], [2, 6], [2, 2], [12.5, 2]]}
  robot3: {height: 0.9, speed: 0.8, route: [[2, 6], [12.5, 6], [12.5, 10], [2, 10]]}
  robot4: {height: 0.9, speed: 0.8, route: [[17.5, 2], [17.5, 10], [12.5, 10], [12.5, 2]]}
  robot5: {height: 0.9, speed: 0.8, route: [[12.5, 2], [12.5, 10], [2, 10], [2, 2]]}
  robot6: {height: 0.9, speed: 0.8, route: [[2, 10], [2, 2], [12.5, 2], [12.5, 10]]}
  robot7: {height: 0.9, speed: 0.8, route: [[12.5, 10], [17.5, 10], [17.5, 2], [12.5, 2]]}
  robot8: {height: 0.9, speed: 0.8, route: [[7, 2], [2, 2], [2, 6], [12.5, 6], [12.5, 2]]}
  robot9: {height: 0.9, speed: 0.8, route: [[7, 10], [12.5, 10], [12.5, 6], [2, 6], [2, 10]]}

radio:
  bandwidth: 499.2e+6
  sample_period: 1.0016025641e-9
  taps: 64
  lead: 4
  pulse: dw1000
  snr_db: 60
  gain_control_db: 40
  ceiling_db: 39
  antenna: {irregularity_db: 2, irregularity_length: 0.03}
  false_edges: 0.01  # assumed

clock:
  jitter: 110.0e-12
  worst_jitter: 190.0e-12
  wander_ppm: 0.0007
  worst_wander_ppm: 0.0045
  ramp_ppm: 0.011
  warm_up_ppm: 0.12

traffic: {beacon_rate: 2, loss: 0.02, airtime: 0.00017, timer_ppm: 20, timer_tick: 0.0078125}
link: {baud: 460800, format: compact, queue: 21, deaf_time: 0.001}
