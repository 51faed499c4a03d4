"""A whole proof: a checked lower bound, and the best witness that its cycles give."""

import contextlib
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from emulator.errors import InputError, JamlinkError, RunError, blame
from emulator.policy.machine import Machine
from emulator.policy.scheduler import ChosenPolicy
from emulator.worstcase.patterns.annealing import Find, anneal
from emulator.worstcase.patterns.pattern import Burst, Gap, Pattern, Target
from emulator.worstcase.patterns.scoring import Score, Scorer
from emulator.worstcase.patterns.witness import Witness
from emulator.worstcase.prove import certificate_check
from emulator.worstcase.prove.certificate import Certificate, StageProof
from emulator.worstcase.prove.cycles import Cycles, least_ratio
from emulator.worstcase.prove.graph import Graph, Stage
from emulator.worstcase.prove.long_run import limit_of
from emulator.worstcase.prove.playable import patterns_of, playable_stages
from emulator.worstcase.prove.purity import explore_warily
from emulator.worstcase.prove.situations import IDLES, Situations, explore
from emulator.worstcase.prove.states import name_of

_WITNESS_EVENTS = 40_000
"""About how many arrivals and jams the witness has, if its rounds are within the limits."""
_MOST_ROUNDS = 2000
_SCORED_ROUNDS = 20
"""The rounds on which annealing scores a pattern, and the fewest that a witness has."""
_CHAINS = 4
"""How many chains of annealing look for a witness, if no cycle gives one that meets the bound."""


@dataclass(frozen=True)
class Proof:
    """Bounds on a policy's long-run worst-case relative throughput, with the evidence for each."""

    lower: Fraction
    upper: Fraction
    constant_bytes: int
    """In every run, delivered ≥ `lower` × optimum less this."""
    certificate: Certificate
    witness: Witness
    cause: str | None
    """Why `lower` is 0 or falls short of `upper`, in words."""


def machine_of(chosen: ChosenPolicy, lengths: tuple[int, ...]) -> Machine:
    """The finite-state form of a policy, or an error that says why it has none."""
    form = chosen.policy.finite_form
    if form is None:
        if chosen.built_in:
            why = "goes by the order of the packets, and so has no finite state"
        else:
            why = "is a generator, whose states cannot be listed; "
            why += "write it with @jamlink.finite_state"
        raise _cannot_prove(chosen, why)
    required = [one.name for one in form.parameters if one.default is one.empty]
    missing = [key for key in required if key not in chosen.parameters]
    if chosen.built_in and missing:
        why = f"adapts its {missing[0]} for ever; fix it with --set policy.{missing[0]}=…"
        raise _cannot_prove(chosen, why)
    if chosen.flush_after is not None:
        raise _cannot_prove(chosen, "goes by the clock when it has flush_after")
    with blaming(chosen.name):
        return form.machine(lengths, chosen.parameters)


def _cannot_prove(chosen: ChosenPolicy, why: str) -> InputError:
    return InputError(f"policy {chosen.name} {why}. `jamlink attack` takes any policy")


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Report an unexpected exception as a failure of the policy with this name."""
    try:
        yield
    except JamlinkError:
        raise
    except Exception as error:
        raise RunError(f"policy {name} raised {blame(error)}") from error


class Prover:
    """Proves a policy's worst case. It explores the policy once, for any number of speed-ups."""

    def __init__(
        self,
        chosen: ChosenPolicy,
        lengths: tuple[int, ...],
        on_progress: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.machine = machine_of(chosen, lengths)
        self._on_progress = on_progress
        self._name = chosen.name
        search = explore if chosen.built_in else explore_warily
        with blaming(chosen.name):
            self.situations = search(self.machine, on_progress)

    def fault_in(self, certificate: Certificate, speedup: Fraction) -> str | None:
        """Say why the certificate does not prove its ratio for this policy, or None if it does."""
        self._on_progress("checking the certificate")
        with blaming(self._name):
            return certificate_check.fault(certificate, self.machine, speedup)

    def lower_bound(self, speedup: Fraction) -> tuple[Certificate, Cycles]:
        """A certificate that has passed the checker, and the cycles that hold it down."""
        situations = self.situations
        kinds = range(len(self.machine.lengths))
        ratio = Fraction(1)
        stages = []
        worst = Cycles()
        for i in kinds:
            stage = Stage((i,), optimum_sends=tuple(kinds[i:]), credited=tuple(kinds[:i]))
            graph = Graph(situations, stage, speedup)
            if graph.idles:
                return Certificate(Fraction(0), [], []), []
            status = f"stage {i + 1} of {len(kinds)}: {len(graph.kind) * graph.width:,} nodes"
            found = least_ratio(graph, ratio, partial(self._on_progress, status))
            ratio = found.ratio
            if found.cycles:
                worst = [(graph, cycle) for cycle in found.cycles]
            if not ratio:
                return Certificate(ratio, [], []), worst
            keys = np.column_stack([situations.state[graph.situation], graph.counts])
            stages.append(StageProof(ratio, keys, found.heights))
        certificate = Certificate(ratio, list(map(name_of, situations.states.values)), stages)
        if fault := self.fault_in(certificate, speedup):
            raise RunError(f"the proof failed its check, as it will if a step is random: {fault}")
        return certificate, worst

    def prove(self, target: Target) -> Proof:
        certificate, cycles = self.lower_bound(target.speedup)
        self._on_progress("looking for a witness")
        # No policy delivers more than arrives, so a load that the optimum sends whole gives 1.
        upper = Fraction(1)
        pattern, score = _light_load(target)
        candidates = self._candidates(target, cycles) if certificate.ratio < 1 else ()
        for candidate in candidates:
            limit = limit_of(self.situations, target, *candidate)
            if limit is not None and limit < upper:
                upper = limit
                pattern, score = candidate
            if upper <= certificate.ratio:
                break
        if upper < certificate.ratio:
            raise RunError("a fault in jamlink: a witness is below the proven bound")
        rounds = min(max(_WITNESS_EVENTS // pattern.events, _SCORED_ROUNDS), _MOST_ROUNDS)
        witness = Witness(target, Find(pattern, score._replace(ratio=float(upper)), rounds), rounds)
        constant = additive_constant(certificate, self.machine, target.speedup)
        cause = cause_of(self.situations, certificate.ratio, upper, cycles)
        return Proof(certificate.ratio, upper, constant, certificate, witness, cause)

    def _candidates(self, target: Target, cycles: Cycles) -> Iterator[tuple[Pattern, Score]]:
        """Yield patterns that may serve as the witness, those that are cheapest to find first."""
        for graph, cycle in cycles:
            yield from patterns_of(graph, cycle, target)
        on_round = partial(self._on_progress, "looking for a witness")
        for stage in playable_stages(target.lengths, target.speedup):
            graph = Graph(self.situations, stage, target.speedup)
            if not graph.idles:
                found = least_ratio(graph, Fraction(1), on_round)
                for cycle in found.cycles:
                    yield from patterns_of(graph, cycle, target)
        scorer = Scorer(target)
        rng = random.Random(0)
        for _ in range(_CHAINS):
            find, _ = anneal(scorer, rng, _SCORED_ROUNDS, (), math.inf)
            yield find.pattern, find.score


def _light_load(target: Target) -> tuple[Pattern, Score]:
    """A pattern with one packet a round, and just the time to send it."""
    kinds = len(target.lengths)
    length = target.lengths[0]
    gap = Gap(length * target.timebase.per_byte, (Burst(0, length, 1),))
    one_shortest = (1,) + (0,) * (kinds - 1)
    return Pattern((0,) * kinds, (gap,)), Score(1.0, banked=0, fillings=(one_shortest,))


def additive_constant(certificate: Certificate, machine: Machine, speedup: Fraction) -> int:
    """The bytes by which a finite run may fall short of the proven ratio.

    They cover the capped backlog, and each stage's range of heights and what its two ends cut off.
    """
    if not certificate.ratio:
        return 0
    longest = machine.lengths[-1]
    unit = math.gcd(*machine.lengths)
    backlog = sum(cap * length for cap, length in zip(machine.caps, machine.lengths, strict=True))
    ends = len(certificate.stages) * (4 * longest + 2 * longest / speedup)
    heights = sum(
        Fraction(int(np.ptp(stage.heights)) * unit, stage.ratio.denominator)
        for stage in certificate.stages
    )
    return math.ceil(certificate.ratio * (backlog + ends) + heights)


def cause_of(
    situations: Situations, lower: Fraction, upper: Fraction, cycles: Cycles
) -> str | None:
    """Say in plain words why a proven bound is 0, or falls short of its witness.

    `cycles` are those that hold `lower` down. An exact bound above 0 needs no cause.
    """
    if 0 < lower == upper:
        return None
    if lower:
        return (
            "The bounds differ because no pattern that was tried plays the proof's worst cycle in "
            "full. The proof lets the optimum send packets that a real run offers the policy too."
        )
    if cycles:
        graph, moves = cycles[0]
        costliest = max(moves, key=lambda move: move.credit)
        row = int(graph.situation[costliest.row])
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
