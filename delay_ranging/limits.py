"""Bounds on input, well above real use, that keep time and memory finite."""

MAX_TAPS = 16_384
"""Taps in one CIR."""
MAX_PATHS = 1_024
"""Paths in one list of multipath components."""
MAX_OBSERVERS = 256
"""Observers known at one time."""
MAX_TRANSMITTERS = 4_096
"""Transmitters remembered at one time."""
MAX_NAME_LENGTH = 128
"""Characters in the name of an observer or transmitter."""
MAX_LINE_BYTES = 1 << 20
"""Bytes in one line of a log, a table or a serial port."""
MAX_UNPACKED_BYTES = 4 << 30
"""Bytes that a recording may unpack to."""

# Odometry that moves faster than this was reset, or is corrupt.
MAX_SPEED = 8.0  # m/s
MAX_TURN_RATE = 12.0  # rad/s
