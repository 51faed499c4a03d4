"""Holds a proof against real runs of the policy, which know nothing of its graphs."""

import itertools
import random
from collections.abc import Iterator

from emulator.errors import RunError
from emulator.link.history import FATE, LENGTH, START
from emulator.link.units import counted
from emulator.results.result import Result, history_of
from emulator.worstcase.patterns.annealing import Find
from emulator.worstcase.patterns.moves import Moves
from emulator.worstcase.patterns.pattern import Gap, Target
from emulator.worstcase.patterns.scoring import Scorer
from emulator.worstcase.patterns.witness import Witness
from emulator.worstcase.prove.certificate import Certificate
from emulator.worstcase.prove.player import Player
from emulator.worstcase.prove.proof import additive_constant
from emulator.worstcase.prove.situations import Situations

Trial = tuple[Witness, Result]
"""A pattern, and its simulation."""

_RANDOM_RUNS = 6
_EVENTS_PER_RUN = 1500
_SCORED_ROUNDS = 5


def confirm(
    situations: Situations, target: Target, certificate: Certificate, *witnesses: Trial
) -> None:
    """Raise unless the witnesses and some random runs go as predicted, and keep to the bound."""
    constant = additive_constant(certificate, situations.machine, target.speedup)
    for index, (witness, run) in enumerate(itertools.chain(witnesses, _random_trials(target))):
        problem = _first_departure(situations, witness, run)
        assert run.optimum is not None
        if not problem and run.delivered_bytes < certificate.ratio * run.optimum.lower - constant:
            problem = (
                f"the policy delivered {counted(run.delivered_bytes, 'byte')} of a possible "
                f"{run.optimum.lower:,}, which is under the bound of {certificate.ratio}"
            )
        if problem:
            which = "the witness" if index < len(witnesses) else "a random pattern"
            raise RunError(
                f"there is no proof: in a simulation of {which}, {problem}. Does the policy's step "
                "depend on anything but the values of its arguments?"
            )


def _random_trials(target: Target) -> Iterator[Trial]:
    moves = Moves(target, random.Random(0))
    scorer = Scorer(target)
    for make in itertools.islice(itertools.cycle((moves.fresh, moves.saturated)), _RANDOM_RUNS):
        pattern = moves.neighbour(make())
        rounds = max(_EVENTS_PER_RUN // pattern.events, 2)
        find = Find(pattern, scorer.score(pattern, _SCORED_ROUNDS), rounds)
        witness = Witness(target, find, rounds)
        yield witness, witness.simulate()


def _first_departure(situations: Situations, witness: Witness, run: Result) -> str | None:
    """Describe the first attempt in which the run departs from the table of situations."""
    target = witness.target
    pattern = witness.find.pattern
    player = Player(situations, target, pattern.stock)
    player.play(pattern.gaps * witness.rounds)
    last_gap = Gap(witness.final_gap_bytes * target.timebase.per_byte, ())
    player.play([last_gap] * witness.final_gap_count)
    made = map(tuple, history_of(run).attempts[:, [START, LENGTH, FATE]].tolist())

    def show(attempt: tuple[int, ...] | None) -> str:
        if attempt is None:
            return "none"
        start, length, delivered = attempt
        fate = "delivered" if delivered else "jammed"
        return f"length {length} at time {witness.bytes_time(start)}, {fate}"

    for number, (real, predicted) in enumerate(itertools.zip_longest(made, player.attempts), 1):
        if real != predicted:
            return f"attempt {number:,} was {show(real)}; the proof predicts {show(predicted)}"
    return None
