"""Channel impulse responses, and the paths in them."""
