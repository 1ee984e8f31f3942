"""What a navigation stack needs besides poses: a start, a check of its own localiser, masks."""
