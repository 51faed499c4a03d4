"""The types of NumPy array that several packages use, and the range of their integers."""

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

INT64_SAFE = 2**62
"""Two numbers below this can be added in 64 bits. Larger ones are kept as Python's integers."""
