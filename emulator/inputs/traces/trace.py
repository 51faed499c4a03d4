"""A link's conditions over time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Trace:
    """Steps, in each of which the conditions are constant. What the file lacks is None."""

    times_ns: NDArray[np.int64]
    """When each step begins. The times strictly increase, and the first is 0."""
    period_ns: int
    """When the last step ends, after which the trace repeats."""
    rate_bps: NDArray[np.int64] | None
    """The whole bits per second of each step, which may be 0."""
    delay_ns: NDArray[np.int64] | None
    """The one-way delay of each step."""
    loss: NDArray[np.float64] | None
    """The share of packets that each step loses, from 0 to 1."""
    notes: Sequence[str]
    """Warnings for the user."""
