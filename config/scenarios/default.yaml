# The built-in scenario: an office with four observers, twelve beacons and one robot.
# Top-level keys that a file leaves out come from delay_ranging/simulation/default.yaml, so a copy
# of this file needs only what you change. docs/simulation.md lists every key.
version: 1
seed: 0
duration: 30
