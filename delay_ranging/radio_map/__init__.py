"""What a radio map is, and how well a frame fits each place on it."""
