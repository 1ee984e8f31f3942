"""How ranging nodes hold back a source of simulated time. Internal: it may change.

Each publishes a `Header` with its name and the stamp of the input that it last worked on.
"""

PROGRESS_TOPIC = "_progress"
NO_INPUT = -1  # seconds: the stamp by which a node says that it is alive, but idle
LEAD = 0.15  # seconds by which /clock may be ahead of the input that a node has yet to work on
