"""Observers' clocks: counting their wraps, and learning their drift."""

from delay_ranging.clocks.types import ClockEstimate

__all__ = ["ClockEstimate"]
