"""Completes a run's summary: the optimum, waiting times, and the `[expect]` table."""

from typing import Any

import numpy as np

from emulator.errors import InputError
from emulator.optimum.bracket import Bracket, find_bracket
from emulator.record.directory import write_summary, write_whole
from emulator.record.rows import HEADERS, format_rows
from emulator.runs.result import Result, keep_schedule, schedule_of, trace_of
from emulator.scenario.expect import read_expectations
from emulator.scenario.keys import BadKeyError


def assess(result: Result, budget_s: float, known: Bracket | None = None) -> Result:
    """`known` is a bracket already found for the same arrivals and jams. It is never widened."""
    summary, trace = result.summary, trace_of(result)
    bracket = known or find_bracket(trace, budget_s)
    if earlier := summary["optimum"]:
        bracket = narrowest(
            bracket, Bracket(earlier["lower"], earlier["upper"], schedule_of(result))
        )
    keep_schedule(result, bracket.schedule)
    waits = trace.waits()
    percentiles = np.percentile(waits, [50, 99, 100], method="inverted_cdf") if len(waits) else None
    summary |= {
        "optimum": {"lower": bracket.lower, "upper": bracket.upper},
        "relative_throughput": _ratios(result.delivered_bytes, bracket),
        "waiting_time_s": {
            name: None if percentiles is None else round(float(percentiles[index]), 12)
            for index, name in enumerate(("p50", "p99", "max"))
        },
    }
    if summary["complete"]:
        try:
            expectations = read_expectations(result.scenario.tables.get("expect", {}))
        except BadKeyError as error:
            raise InputError(f"{result.scenario.origin}: expect.{error}") from None
        summary["failures"] = [text for one in expectations if (text := one.failure(summary))]
    if result.directory is not None:
        rows = format_rows("attempts", bracket.schedule, trace.timebase)
        write_whole(result.directory / "optimum.csv", HEADERS["attempts"] + rows)
        write_summary(result.directory, summary)
    return result


def narrowest(*brackets: Bracket) -> Bracket:
    best = max(brackets, key=lambda bracket: bracket.lower)
    return Bracket(best.lower, min(bracket.upper for bracket in brackets), best.schedule)


def _ratios(delivered: int, bracket: Bracket) -> dict[str, Any] | None:
    if not bracket.lower:
        return None if delivered else {"lower": 1.0, "upper": 1.0}  # 0/0 is 1 in the paper
    return {"lower": delivered / bracket.upper, "upper": delivered / bracket.lower}
