# The default office as DWM1001 boards would report it over serial links: 500 MHz, 64 taps, and a
# pulse that rings. The ringing is made up, not measured.
version: 1

radio:
  bandwidth: 499.2e+6
  sample_period: 1.0016025641e-9
  taps: 64
  lead: 4
  snr_db: 50
  ringing: [[1.5, -0.15], [3.0, 0.06]]

traffic: {beacon_rate: 1, loss: 0.05}
