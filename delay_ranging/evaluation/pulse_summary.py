"""The pulse in use, in words."""

from __future__ import annotations

import numpy as np
from scipy.signal import find_peaks, hilbert

from delay_ranging.arrays import Complexes
from delay_ranging.channel.pulse import Pulse, PulseInUse

TRUSTED_CHANNELS = 16
LEAST_LOBE = 0.1  # of the peak
LOBES_SHOWN = 3


def describe_pulse(found: PulseInUse) -> str:
    """Where the pulse comes from, how it rings, and how much the receivers compress."""
    if found.source == "ideal":
        sure = found.channels >= TRUSTED_CHANNELS
        origin = "ideal; no ringing shows in" if sure else "taken as ideal, after only"
        words = f"Pulse: {origin} {found.channels} different channel(s)."
    else:
        given = found.source == "given"
        origin = "as given" if given else f"learned from {found.channels} different channels"
        words = f"Pulse: {origin}, with {_lobes(found.pulse)}."
    if not found.compression_db:
        return f"{words} No compression shows."
    return (
        f"{words} Peaks are compressed by {found.compression_db:.1f} dB on average; that is undone."
    )


def upright(pulse: Pulse) -> Complexes:
    """The taps, scaled and turned so that the strongest is 1."""
    return np.asarray(pulse.taps / pulse.taps[np.abs(pulse.taps).argmax()], complex)


def time_unit(pulse: Pulse) -> tuple[float, str]:
    """Seconds in a unit that suits the pulse, and its name."""
    length = len(pulse.taps) * pulse.sample_period
    return (1e-9, "ns") if length < 1e-5 else (1e-6, "us") if length < 1e-3 else (1e-3, "ms")


def _lobes(pulse: Pulse) -> str:
    size = np.abs(pulse.taps if np.iscomplexobj(pulse.taps) else hilbert(pulse.taps))
    size = size / size.max()
    lobes = [peak for peak in find_peaks(size, LEAST_LOBE)[0] if peak != size.argmax()]
    strongest = sorted(sorted(lobes, key=lambda peak: -size[peak])[:LOBES_SHOWN])
    if not strongest:
        return f"no side lobe above {LEAST_LOBE:.0%} of its peak"
    seconds, unit = time_unit(pulse)
    listed = (f"{size[peak]:.0%} at {pulse.time[peak] / seconds:+.2g} {unit}" for peak in strongest)
    return f"side lobes of {', '.join(listed)}"
