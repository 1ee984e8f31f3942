# Two robots whose tags send on bare timers, as tdoa_tag does. Their crystals drift, so that their
# frames overlap from about 10 s to 50 s. `delay-ranging doctor` names them.
version: 1
seed: 0
duration: 60

mobiles:
  robot: {route: [[2.6, 2.4], [6.5, 2.3], [6.6, 4.7], [4.6, 4.1], [2.4, 4.7]]}
  cart: {route: [[6.4, 4.6], [2.6, 4.5], [2.8, 2.6], [6.2, 2.6]]}

traffic: {send_jitter: 0, slot: 0.00025, timer_ppm: 10, airtime: 0.00017, loss: 0.02}
