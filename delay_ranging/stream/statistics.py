"""What the front end and ranging have counted."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(slots=True)
class ObserverHealth:
    """How one observer has been doing."""

    received: int = 0
    dropped: int = 0
    """Of those received: duplicates, late or repeated ones, and those with stray stamps."""
    last_stamp: float = 0.0
    """Seconds on the host's clock."""
    clock_restarts: int = 0
    problem: str = ""
    """What is wrong with it now, as the end of a sentence that starts with its name."""


@dataclass(slots=True)
class Statistics:
    """Counts since the start; a reset keeps them."""

    observations: int = 0
    refused: int = 0
    """Observations that raised `InputError`."""
    duplicates: int = 0
    late: int = 0
    """Observations that came after their frame had closed, or after a later frame."""
    repeated: int = 0
    """Observations that were exact copies of the observer's last, as a stuck radio gives."""
    stray_stamps: int = 0
    time_jumps: int = 0
    """Times that the stamps jumped back, and all was forgotten."""
    frames: int = 0
    incomplete_frames: int = 0
    """Frames that closed without one of their usual observers."""
    skipped_frames: int = 0
    """Frames that were not needed."""
    ranges: int = 0
    unanswered: int = 0
    """Ranges without a distance."""
    skipped_pairs: int = 0
    observers: dict[str, ObserverHealth] = field(default_factory=dict)
    shed_pairs: int = 0
    """Pairs that were worth ranging, but left out under overload."""

    def warnings(self) -> list[str]:
        """One line for each kind of trouble seen."""
        # An observer that joins is late once for each transmitter, which is no trouble.
        late = self.late if self.late > 0.01 * self.observations else 0
        counts = (
            (self.duplicates, "duplicate observations were dropped"),
            (late, "observations came too late for their frame; do the hosts' clocks agree?"),
            (self.repeated, "observations were exact repeats, as from a stuck radio"),
            (self.stray_stamps, "observations had stamps far from all others, and were dropped"),
            (self.time_jumps, "jumps back in time restarted the ranging"),
        )
        return [f"{count} {text}" for count, text in counts if count] + [
            f"observer {name} {health.problem}"
            for name, health in sorted(self.observers.items())
            if health.problem
        ]
