"""The compiled kernels, if they were built. NumPy gives the same results, only more slowly."""

from __future__ import annotations

import os
from importlib import import_module
from types import ModuleType


def _load() -> ModuleType | None:
    try:
        is_wanted = not os.environ.get("DELAY_RANGING_PLAIN")
        return import_module("delay_ranging._kernels") if is_wanted else None
    except ImportError:
        return None


kernels = _load()
