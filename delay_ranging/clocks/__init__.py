"""Frames and a common time base from observers with clocks of their own."""
