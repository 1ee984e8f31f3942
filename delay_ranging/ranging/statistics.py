"""The released import path of `delay_ranging.stream.statistics`."""

from delay_ranging.stream.statistics import ObserverHealth, Statistics

__all__ = ["ObserverHealth", "Statistics"]
