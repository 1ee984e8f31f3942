"""Rooms, rays, radios and clocks."""
