version: 1
beacons:
  beacon0: [1.95, 1.8, 1.2]
  beacon1: [3.65, 1.8, 1.2]
  beacon2: [5.35, 1.8, 1.2]
  beacon3: [7.05, 1.8, 1.2]
  beacon4: [1.95, 3.5, 1.2]
  beacon5: [3.65, 3.5, 1.2]
  beacon6: [5.35, 3.5, 1.2]
  beacon7: [7.05, 3.5, 1.2]
  beacon8: [1.95, 5.2, 1.2]
  beacon9: [3.65, 5.2, 1.2]
  beacon10: [5.35, 5.2, 1.2]
  beacon11: [7.05, 5.2, 1.2]
mobiles:
  robot: {height: 1.2}
