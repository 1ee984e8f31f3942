"""Frames and a common time base from observers with clocks of their own."""

from delay_ranging.clocks.types import ClockEstimate

__all__ = ["ClockEstimate"]
