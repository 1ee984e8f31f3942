# The paper's set-up in the room that `delay-ranging reproduce` uses: three observers report ideally
# detected paths with their identities, for `--method mle`, `umvue` or `unbiased`.
version: 1
output: identified_mpcs

room:
  outline: [[0, 0], [9, 0], [9, 5.5], [7.5, 5.5], [7.5, 7], [0, 7]]
  height: 3.0
  bounces: 3
  bounce_loss_db: 3
  double_exponential: true

radio:
  bandwidth: 1.0e+9
  carrier: 7.0e+9
  snr_db: 29.5
  roll_off: 0.6
  antenna: {dipole_exponent: 0}

clock: shared_offset
traffic: {beacon_rate: 10}

observers:
  west: [1.2, 2.4, 1.2]
  north_west: [2.0, 5.9, 1.2]
  north_east: [6.4, 5.8, 1.2]

beacons:
  a: [4.7, 3.2, 1.2]

mobiles:
  b: {route: [[4.9, 3.2], [7.4, 3.0], [5.5, 1.2], [3.0, 2.0], [3.6, 4.6]], height: 1.2}
