"""Names for the array types used throughout."""

from typing import Any  # noqa: F401 - the aliases are quoted, as NumPy 1.21 cannot evaluate them

import numpy as np
from numpy.typing import NDArray

Floats = NDArray["np.floating[Any]"]
Complexes = NDArray["np.complexfloating[Any, Any]"]
Samples = NDArray["np.inexact[Any]"]
Integers = NDArray["np.integer[Any]"]
Flags = NDArray[np.bool_]
