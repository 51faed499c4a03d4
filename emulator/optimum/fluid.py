"""An upper bound that needs no solver."""

import numpy as np

from emulator.optimum.problem import Problem, fillable

_THRESHOLDS = 12


def fluid_bound(problem: Problem) -> int:
    """An upper bound in units, from treating packets as a divisible fluid.

    For any instant, no schedule delivers more than what arrives before it plus what the gaps hold
    after it. The same argument is applied to only the packets of at least some length, with all
    shorter ones counted as delivered. The least of these bounds is returned.
    """
    sizes, kinds = problem.sizes, len(problem.lengths)
    bound = total = int(sizes.sum())
    for threshold in np.unique(np.linspace(0, kinds - 1, _THRESHOLDS).astype(int)):
        lengths, long = problem.lengths[threshold:], problem.kind >= threshold
        capacity = fillable(problem.capacity, lengths)
        later = capacity.sum() - np.cumsum(capacity)
        fits_after = fillable(problem.room[long], lengths) + later[problem.gap[long]]
        from_here_on = np.cumsum(sizes[long][::-1])[::-1]
        bound = min(bound, total - int((from_here_on - fits_after).max()))
    return bound
