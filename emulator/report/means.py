"""Means over seeds, with their confidence intervals."""

import math
import statistics
from collections.abc import Sequence

_T_975 = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228)
"""Student's t for 1 to 10 degrees of freedom."""


def interval(values: Sequence[float]) -> tuple[float, float]:
    """The mean, and half the width of its 95% confidence interval; 0 for a single value."""
    freedom = len(values) - 1
    if not freedom:
        return values[0], 0.0
    if freedom <= len(_T_975):
        t = _T_975[freedom - 1]
    else:  # approximated as the normal quantile, with corrections in powers of 1 / freedom
        t = 1.96 + 2.372 / freedom + 3.1 / freedom**2
    return statistics.fmean(values), t * statistics.stdev(values) / math.sqrt(len(values))
