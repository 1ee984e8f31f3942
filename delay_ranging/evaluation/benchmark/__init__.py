"""Speed, memory and the cost of free-running clocks, measured on simulated data."""
