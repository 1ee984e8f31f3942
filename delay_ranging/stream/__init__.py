"""The front end: observations in, whole frames of paths on a common time base out."""
