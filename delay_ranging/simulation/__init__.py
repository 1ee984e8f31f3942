"""Rooms, rays, radios and clocks."""

from delay_ranging.simulation.scenario import load_scenario
from delay_ranging.simulation.simulator import simulate

__all__ = ["load_scenario", "simulate"]
