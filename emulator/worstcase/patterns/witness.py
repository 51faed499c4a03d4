"""Turns a pattern into evidence: a scenario, its simulation, and a checked offline schedule.

The offline schedule may defer ("bank") the shortest packets during the rounds. The scenario then
ends with a final stage of short gaps, in which it sends them.
"""

import itertools
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from emulator.errors import RunError
from emulator.link.history import FATE, LENGTH, History, Rows, as_rows
from emulator.optimum import schedule_check
from emulator.optimum.bracket import Bracket, find_bracket
from emulator.results.result import Result, history_of
from emulator.runs.assess import assess, narrowest
from emulator.runs.simulator import run_simulation
from emulator.scenario.resolve import prepare
from emulator.scenario.scenario import Scenario, scenario_from
from emulator.worstcase.patterns.annealing import Find
from emulator.worstcase.patterns.pattern import WITNESS_SEED, Target


@dataclass(frozen=True)
class Witness:
    """A pattern played for some rounds, as evidence of how badly the policy can do."""

    target: Target
    find: Find
    rounds: int

    def bytes_time(self, ticks: int) -> str:
        """A time, written as the number of bytes that take that long at speed-up 1."""
        size = Fraction(ticks, self.target.timebase.per_byte)
        return f"{float(size):.12g}" if (size * 100).denominator == 1 else str(size)

    @property
    def final_gap_bytes(self) -> int:
        """The size of the final stage's gaps: the longest deferred length, or 0 if none."""
        return max(self.target.lengths[: self.find.score.banked], default=0)

    def _final_gaps_by_length(self) -> list[tuple[int, int]]:
        """Each deferred length, with the number of final gaps needed to send its packets."""
        lengths = self.target.lengths[: self.find.score.banked]
        supply = self.find.pattern.supply(lengths)
        return [
            (length, -(-self.rounds * count // (self.final_gap_bytes // length)))
            for length, count in zip(lengths, supply, strict=True)
        ]

    @property
    def final_gap_count(self) -> int:
        return sum(gaps for _, gaps in self._final_gaps_by_length())

    def scenario(self) -> Scenario:
        target = self.target
        pattern = self.find.pattern

        def time(ticks: int) -> str:
            return f"{self.bytes_time(ticks)}B"

        stock = zip(target.lengths, pattern.stock, strict=True)
        opening = [{"length": length, "count": count} for length, count in stock if count]
        bursts = [{"at": time(at), "length": n, "count": count} for at, n, count in pattern.bursts]
        stage = {"rounds": self.rounds, "period": time(pattern.period)}
        arrivals: list[dict[str, Any]] = [{"packets": opening}] if opening else []
        arrivals.append(stage | {"packets": bursts})
        jams: list[dict[str, Any]] = [stage | {"at": list(map(time, pattern.jams))}]
        gap = self.final_gap_bytes * target.timebase.per_byte
        if self.final_gap_count:
            jams.append({"rounds": self.final_gap_count, "period": time(gap), "at": [time(gap)]})
        link = {"rate": f"{target.rate}bit/s", "lengths": target.lengths, "speedup": target.speedup}
        duration = self.rounds * pattern.period + self.final_gap_count * gap
        tables = {
            "link": link,
            "run": {"duration": time(duration), "seed": WITNESS_SEED},
            "policy": target.policy,
            "arrivals": {"kind": "rounds", "stages": arrivals},
            "jams": {"kind": "rounds", "stages": jams},
        }
        return scenario_from(tables, "witness", Path.cwd())

    def simulate(self, folder: Path | None = None) -> Result:
        """Run the scenario. The scorer's offline schedule is checked and used as a lower bound."""
        setup = prepare(self.scenario())
        result = run_simulation(setup, self.target.choose_policy(), folder)
        history = history_of(result)
        schedule = self._schedule(history)
        if fault := schedule_check.fault(history, schedule):
            raise RunError(f"a fault in jamlink: in the witness's schedule, {fault}")
        general = find_bracket(history, 0)
        planned = Bracket(int(schedule[:, LENGTH].sum()), general.upper, schedule)
        return assess(result, 0, narrowest(general, planned))

    def _schedule(self, history: History) -> Rows:
        """The offline schedule that the score assumes, as rows of attempts."""
        lengths = self.target.lengths
        pattern = self.find.pattern
        per_byte = self.target.timebase.per_byte
        waiting = {n: iter(np.flatnonzero(history.arrivals[:, 1] == n).tolist()) for n in lengths}
        rows: list[tuple[int, ...]] = []

        def send(start: int, length: int, count: int) -> int:
            for packet in itertools.islice(waiting[length], count):
                rows.append((start, start + length * per_byte, packet, length, 1))
                start += length * per_byte
            return start

        # Send nothing in the first round, so that each packet has arrived before it is needed.
        for begin in range(pattern.period, self.rounds * pattern.period, pattern.period):
            for offset, filling in zip([0, *pattern.jams], self.find.score.fillings, strict=False):
                start = begin + offset
                for length, count in zip(lengths, filling, strict=True):
                    start = send(start, length, count)
        begin = self.rounds * pattern.period
        for length, gaps in self._final_gaps_by_length():
            for _ in range(gaps):
                send(begin, length, self.final_gap_bytes // length)
                begin += self.final_gap_bytes * per_byte
        return as_rows(*([row[column] for row in rows] for column in range(FATE + 1)))

    def description(self) -> list[str]:
        """The pattern in words, as lines of text."""
        pattern = self.find.pattern

        def packets(pairs: list[tuple[int, int]]) -> str:
            return " and ".join(f"{count} of length {length}" for length, count in pairs if count)

        lines = []
        if any(pattern.stock):
            stock = list(zip(self.target.lengths, pattern.stock, strict=True))
            lines.append(f"First, packets arrive: {packets(stock)}.")
        lines.append(f"N rounds of {self.bytes_time(pattern.period)}, in each of which:")
        # The middle number sorts a jam before the arrivals at the same time.
        events = [(at, 0, "a jam") for at in pattern.jams]
        for at in {burst.offset for burst in pattern.bursts}:
            pairs = [
                (burst.length, burst.packets) for burst in pattern.bursts if burst.offset == at
            ]
            events.append((at, 1, f"packets arrive, {packets(pairs)}"))
        lines += [f"  at {self.bytes_time(at)}: {what}" for at, _, what in sorted(events)]
        if self.final_gap_count:
            lines.append(
                f"Then {self.final_gap_count / self.rounds:.3g} N jams, "
                f"{self.final_gap_bytes} apart, "
                "between which the optimum sends the short packets that it has banked."
            )
        return lines
