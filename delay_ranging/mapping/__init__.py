"""From a drive to a radio map, and the likelihood of a frame on that map."""
