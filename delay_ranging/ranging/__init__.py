"""From the paths of two transmitters to their distance."""
