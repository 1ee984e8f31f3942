"""Refusal of CIRs and paths that no radio could have produced."""

from __future__ import annotations

import math

import numpy as np

from delay_ranging.channel.types import Cir, CirKind, Observation, Paths, Reception
from delay_ranging.errors import InputError
from delay_ranging.limits import MAX_NAME_LENGTH, MAX_PATHS, MAX_TAPS

MIN_TAPS = 8
PULSE_LENGTHS = (1e-4, 100.0)  # metres: from ultrasound to narrow-band radio
TAPS_PER_PULSE = (0.5, 256.0)
MAX_PATH_LENGTH = 1e7  # metres


def validate(observation: Observation) -> None:
    """Raise `InputError`, naming the cause, unless the observation can be used."""
    _validate_reception(observation.reception)
    if isinstance(observation, Cir):
        _validate_cir(observation)
    else:
        _validate_paths(observation)


def _validate_reception(reception: Reception) -> None:
    for role, name in (("observer", reception.observer), ("transmitter", reception.transmitter)):
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            raise InputError(f"the {role}'s name must have 1 to {MAX_NAME_LENGTH} characters")
    if not (math.isfinite(reception.stamp) and math.isfinite(reception.first_tap_time)):
        raise InputError("stamp and first_tap_time must be finite")
    if not 0 <= reception.clock_wrap < math.inf:
        raise InputError("clock_wrap must be finite and not negative")
    if not (reception.bandwidth > 0 and reception.propagation_speed > 0):
        raise InputError("bandwidth and propagation_speed must be positive")
    if (
        not PULSE_LENGTHS[0]
        <= reception.propagation_speed / reception.bandwidth
        <= PULSE_LENGTHS[1]
    ):
        raise InputError(
            f"propagation_speed / bandwidth must be {PULSE_LENGTHS[0]:g} to "
            f"{PULSE_LENGTHS[1]:g} m; are they in m/s and Hz?"
        )


def _validate_cir(cir: Cir) -> None:
    if cir.taps.ndim != 1 or not MIN_TAPS <= len(cir.taps) <= MAX_TAPS:
        raise InputError(f"a CIR must have {MIN_TAPS} to {MAX_TAPS} taps")
    if (cir.taps.dtype.kind == "c") != (cir.kind is CirKind.COMPLEX):
        raise InputError(f"the taps of a {cir.kind.value} CIR cannot be {cir.taps.dtype}")
    pulses_per_tap = cir.sample_period * cir.reception.bandwidth
    if not 1 / TAPS_PER_PULSE[1] <= pulses_per_tap <= 1 / TAPS_PER_PULSE[0]:
        raise InputError(
            f"sample_period must give {TAPS_PER_PULSE[0]:g} to {TAPS_PER_PULSE[1]:g} taps per "
            "1 / bandwidth; is it in seconds?"
        )
    if 0 < np.vdot(cir.taps, cir.taps).real < math.inf:  # the usual case, and quicker to see
        return
    peak = np.abs(cir.taps).max()
    if not math.isfinite(peak):
        raise InputError("the CIR holds NaN or infinite taps")
    if peak == 0:
        raise InputError("the CIR is all zeros")


def _validate_paths(paths: Paths) -> None:
    columns = (paths.delay, paths.delay_std, paths.amplitude)
    shapes = {column.shape for column in (*columns, paths.identity) if column is not None}
    if len(shapes) != 1 or paths.delay.ndim != 1:
        raise InputError("delay, delay_std, amplitude and identity must be equally long")
    if len(paths.delay) > MAX_PATHS:
        raise InputError(f"more than {MAX_PATHS} paths")
    if not np.isfinite(columns).all():
        raise InputError("a path holds NaN or infinite values")
    if (paths.delay_std < 0).any() or (paths.amplitude <= 0).any():
        raise InputError("delay_std must not be negative, and amplitude must be positive")
    longest = MAX_PATH_LENGTH / paths.reception.propagation_speed
    if (np.abs(columns[:2]) > longest).any():
        raise InputError("a path's delay or delay_std is absurdly large; are they in seconds?")
    if not (0 <= paths.noise_amplitude < math.inf and 0 <= paths.window < math.inf):
        raise InputError("noise_amplitude and window must be finite and not negative")
