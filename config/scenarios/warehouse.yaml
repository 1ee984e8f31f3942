# A large site: 120 beacons in a hall of 22 x 19 m, with three robots.
version: 1

room:
  size: [22.0, 19.0]
  height: 4.0
  obstacles:
    - {kind: box, centre: [6.0, 18.4], size: [6.0, 0.8], height: 2.5, material: metal}
    - {kind: box, centre: [21.4, 8.0], size: [0.8, 5.0], height: 2.5, material: metal}
    - {kind: box, centre: [11.0, 9.5], size: [0.5, 0.5], height: 4.0, material: concrete}

observers:
  south_west: [1.0, 0.9, 2.4]
  south_east: [20.7, 1.2, 1.9]
  north_east: [21.1, 17.6, 2.6]
  north_west: [0.8, 17.9, 2.1]

beacon_grid: {origin: [1.65, 1.85, 1.2], spacing: 1.7, count: [12, 10]}

mobiles:
  robot: {route: [[2.6, 2.6], [9.2, 2.6], [9.2, 7.8], [2.6, 7.8]]}
  robot2: {route: [[12.8, 4.4], [19.4, 4.4], [19.4, 14.6], [12.8, 14.6]]}
  robot3: {route: [[4.2, 11.2], [9.2, 16.2], [2.6, 16.2]]}

radio: {snr_db: 62, taps: 384}
