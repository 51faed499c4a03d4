"""Says in plain words why a proven bound is 0, or falls short of its witness."""

from fractions import Fraction

import numpy as np

from emulator.worstcase.prove.cycles import Cycles
from emulator.worstcase.prove.situations import IDLES, Situations


def cause_of(
    situations: Situations, lower: Fraction, upper: Fraction, cycles: Cycles
) -> str | None:
    """`cycles` are those that hold `lower` down. An exact bound above 0 needs no cause."""
    if 0 < lower == upper:
        return None
    if lower:
        return (
            "The bounds differ because no pattern that was tried plays the proof's worst cycle in "
            "full. The proof lets the optimum send packets that a real run offers the policy too."
        )
    if cycles:
        graph, moves = cycles[0]
        row = int(graph.situation[max(moves, key=lambda move: move.credit).row])
        return (
            f"Jams can break every attempt and still leave the optimum room: "
            f"{situations.describe(row)}, the policy chooses length "
            f"{situations.machine.lengths[situations.kind[row]]}, and never gets a packet through."
        )
    plentiful = (situations.counts == situations.machine.caps).any(1)
    row = int(np.flatnonzero(plentiful & (situations.kind == IDLES))[0])
    return (
        f"The policy idles while packets wait: {situations.describe(row)}. The proof must allow "
        "that it idles there for ever, so it needs a policy that sends once a count is at its cap."
    )
