"""Notices when a node's clock jumps back, and when stamps disagree with it."""

from __future__ import annotations

from delay_ranging.stream.timeline import is_jump

MIN_JUMP = 0.25  # seconds back; one clock, unlike stamps, is never out of order
FAR = 5.0  # seconds between a stamp and the clock beyond which something is misconfigured
LEFTOVERS_LAST = 5.0  # seconds after a jump during which messages from before it may still arrive


class ClockWatch:
    """Follows one node's clock. All times are seconds on it."""

    def __init__(self) -> None:
        self._now = 0.0
        self._jumped_from = self._jumped_to = 0.0

    def jump_back(self, now: float) -> float:
        """Take a reading; the seconds by which the clock has just jumped back, or 0."""
        before, self._now = self._now, now
        if not is_jump(now - before, MIN_JUMP):
            return 0.0
        self._jumped_from, self._jumped_to = before, now
        return before - now

    def is_leftover(self, stamp: float) -> bool:
        """Whether a message was still under way when the clock jumped back."""
        lead = min(1.0, (self._jumped_from - self._jumped_to) / 2)
        return (
            self._now < self._jumped_to + LEFTOVERS_LAST
            and self._now + lead < stamp < self._jumped_from + 1.0
            and lead > 0
        )

    def complaint(self, stamp: float, use_sim_time: bool) -> str | None:
        """What is odd about a stamp and its likely cause, or None."""
        if stamp == 0 and self._now > FAR:
            return "a stamp is zero; set header.stamp at the source, and check its use_sim_time"
        if abs(stamp - self._now) <= FAR:
            return None
        if use_sim_time and self._now == 0:
            return "use_sim_time is true, but nothing has come on /clock; play bags with --clock"
        gap = f"{abs(stamp - self._now):.3g} s {'ahead of' if stamp > self._now else 'behind'}"
        cause = (
            "use_sim_time is true here: is it at the source, and does this node keep up?"
            if use_sim_time
            else "set use_sim_time for a bag or a simulation, else synchronise the hosts' clocks"
        )
        return f"a stamp is {gap} this node's clock; {cause}"
