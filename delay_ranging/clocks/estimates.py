"""Offset and rate of one clock against another, as they are published."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from delay_ranging.clocks.drift import DriftFit
from delay_ranging.clocks.types import ClockEstimate, Interval


def estimate_clock(
    observer: str,
    run: int | None,
    reference: str,
    intervals: Sequence[Interval],
    fit: DriftFit,
    jitter: float,
) -> ClockEstimate:
    """From the reference's intervals and fit, and the pair's jitter in pulse widths."""
    shared = [
        i for i in reversed(intervals) if observer in i.spans and i.spans[observer].end.run == run
    ]
    # Always the same transmitter, since its flight times are part of the offset.
    anchor = min(shared, key=lambda interval: interval.transmitter)
    own, base = anchor.spans[observer], anchor.spans[reference]
    now, row, step = intervals[-1].spans[reference].end.seconds, fit.rows[observer], 0.01
    lead, variance = (x[row, 0] for x in fit.lead(np.array([base.end.seconds]), now))
    offset = own.end.within - base.end.within + own.first_delay - base.first_delay + lead
    gain, gain_variance = (x[row, 0] for x in fit.lead(np.array([now - step]), now, jitter=False))
    return ClockEstimate(
        observer=observer,
        reference=reference,
        stamp=intervals[-1].stamp,
        offset=math.remainder(offset, own.end.wrap) if own.end.wrap else float(offset),
        offset_std=math.sqrt(variance + (jitter * anchor.pulse_width) ** 2),
        rate=float(gain / step),
        rate_std=math.sqrt(max(gain_variance, 0.0)) / step,
    )
