# The default office as DWM1001 boards would report it over serial links, with people walking about.
version: 1

radio:
  bandwidth: 499.2e+6
  sample_period: 1.0016025641e-9
  taps: 64
  lead: 4
  pulse: dw1000
  ringing: [[1.5, -0.15], [3.0, 0.06]]  # made up, so that the built-in guess is not simply right
  snr_db: 54
  gain_control_db: 40
  ceiling_db: 39
  antenna: {irregularity_db: 2, irregularity_length: 0.03}

people: 3
clock: {mode: free_running, jitter: 100.0e-12}
traffic: {beacon_rate: 1, loss: 0.05}
