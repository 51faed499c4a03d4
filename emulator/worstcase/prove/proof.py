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

_WITNESS_EVENTS, _MOST_ROUNDS = 40_000, 2000
_CHAINS, _SCORED_ROUNDS = 4, 20


@dataclass(frozen=True)
class Proof:
    """The long-run worst-case relative throughput lies between `lower` and `upper`."""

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
    if (form := chosen.policy.finite_form) is None:
        why = "is a generator, whose states cannot be listed; write it with @jamlink.finite_state"
        if chosen.built_in:
            why = "goes by the order of the packets, and so has no finite state"
        raise _cannot_prove(chosen, why)
    for key in (one.name for one in form.parameters if one.default is one.empty):
        if chosen.built_in and key not in chosen.parameters:
            why = f"adapts its {key} for ever; fix it with --set policy.{key}=…"
            raise _cannot_prove(chosen, why)
    if chosen.flush_after is not None:
        raise _cannot_prove(chosen, "goes by the clock when it has flush_after")
    with blaming(chosen.name):
        return form.machine(lengths, chosen.parameters)


def _cannot_prove(chosen: ChosenPolicy, why: str) -> InputError:
    return InputError(f"policy {chosen.name} {why}. `jamlink attack` takes any policy")


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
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
        self.machine, self._on_progress = machine_of(chosen, lengths), on_progress
        self._name, search = chosen.name, explore if chosen.built_in else explore_warily
        with blaming(chosen.name):
            self.situations = search(self.machine, on_progress)

    def fault_in(self, certificate: Certificate, speedup: Fraction) -> str | None:
        """Say why the certificate does not prove its ratio for this policy, or None if it does."""
        self._on_progress("checking the certificate")
        with blaming(self._name):
            return certificate_check.fault(certificate, self.machine, speedup)

    def lower_bound(self, speedup: Fraction) -> tuple[Certificate, Cycles]:
        """A certificate that has passed the checker, and the cycles that hold it down."""
        situations, kinds = self.situations, range(len(self.machine.lengths))
        ratio, stages, worst = Fraction(1), [], Cycles()
        for i in kinds:
            graph = Graph(situations, Stage((i,), tuple(kinds[i:]), tuple(kinds[:i])), speedup)
            if graph.idles:
                return Certificate(Fraction(0), [], []), []
            status = f"stage {i + 1} of {len(kinds)}: {len(graph.kind) * graph.width:,} nodes"
            found = least_ratio(graph, ratio, partial(self._on_progress, status))
            ratio, worst = found.ratio, [(graph, cycle) for cycle in found.cycles] or worst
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
        upper, (pattern, score) = Fraction(1), _light_load(target)
        for candidate in self._candidates(target, cycles) if certificate.ratio < 1 else ():
            limit = limit_of(self.situations, target, *candidate)
            if limit is not None and limit < upper:
                upper, (pattern, score) = limit, candidate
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
        for stage in playable_stages(target.lengths, target.speedup):
            if not (graph := Graph(self.situations, stage, target.speedup)).idles:
                found = least_ratio(
                    graph, Fraction(1), partial(self._on_progress, "looking for a witness")
                )
                for cycle in found.cycles:
                    yield from patterns_of(graph, cycle, target)
        scorer, rng = Scorer(target), random.Random(0)
        for _ in range(_CHAINS):
            find, _ = anneal(scorer, rng, _SCORED_ROUNDS, (), math.inf)
            yield find.pattern, find.score


def _light_load(target: Target) -> tuple[Pattern, Score]:
    """A pattern with one packet a round, and just the time to send it."""
    kinds, length = len(target.lengths), target.lengths[0]
    gap = Gap(length * target.timebase.per_byte, (Burst(0, length, 1),))
    return Pattern((0,) * kinds, (gap,)), Score(1.0, 0, ((1, *[0] * (kinds - 1)),))


def additive_constant(certificate: Certificate, machine: Machine, speedup: Fraction) -> int:
    """The bytes by which a finite run may fall short of the proven ratio.

    They cover the capped backlog, and each stage's range of heights and what its two ends cut off.
    """
    if not certificate.ratio:
        return 0
    longest, unit = machine.lengths[-1], math.gcd(*machine.lengths)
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
