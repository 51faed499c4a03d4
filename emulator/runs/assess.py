"""Completes a run's summary: the optimum, waiting times, and the `[expect]` table."""

from collections.abc import Sequence

import numpy as np

from emulator.link.history import CAUSE, LOSS_LENGTH, History
from emulator.link.journal import Cause
from emulator.optimum.bracket import Bracket, find_bracket
from emulator.results.csv_files import HEADERS, format_rows
from emulator.results.directory import write_summary, write_whole
from emulator.results.result import (
    Result,
    expectations_of,
    history_of,
    keep_schedule,
    schedule_of,
    summary_of,
    update_summary,
)
from emulator.results.summary import Percentiles, SavedBounds, Summary, name_of_cause
from emulator.scenario.expect import Expectation, not_judged_again


def assess(result: Result, budget_s: float, known: Bracket | None = None) -> Result:
    """Complete the summary, and save it if the run has a directory.

    `known` is a bracket already found for the same arrivals and jams, and replaces the search. A
    bracket from an earlier assessment is merged in, so that a smaller budget does not widen it.
    """
    summary = summary_of(result)
    history = history_of(result)
    bracket = known or find_bracket(history, budget_s)
    if earlier := summary.optimum:
        # The first release took a bound from HiGHS that could be too low.
        upper = bracket.upper if summary.version == "0.1.0" else int(earlier.upper)
        saved = Bracket(int(earlier.lower), upper, schedule_of(result))
        bracket = narrowest(bracket, saved)
    keep_schedule(result, bracket.schedule)
    summary.optimum = SavedBounds(bracket.lower, bracket.upper)
    crossed_bytes = summary.counts.delivered_bytes + _bytes_lost_on_path(history)
    summary.relative_throughput = _ratios(crossed_bytes, bracket)
    if summary.format >= 3:
        summary.lost_by_cause = _lost_by_cause(history)
    if summary.mode == "tunnel" and not bracket.lower:
        summary.relative_throughput = None  # an unused tunnel must not score a perfect 1
    summary.waiting_time_s = _waiting_times(history)
    if summary.complete:
        summary.failures = _failures(summary, expectations_of(result))
    if (back := result.return_link) is not None:
        assess(back, budget_s)
        if summary.complete:
            summary.failures += [f"return link: {text}" for text in summary_of(back).failures]
    update_summary(result, summary)
    if result.directory is not None:
        rows = format_rows("attempts", bracket.schedule, history.timebase)
        write_whole(result.directory / "optimum.csv", HEADERS["attempts"] + rows)
        write_summary(result.directory, result.summary)
    return result


def narrowest(*brackets: Bracket) -> Bracket:
    """Combine brackets of the same optimum: the best schedule, and the least upper bound."""
    best = max(brackets, key=lambda bracket: bracket.lower)
    return Bracket(best.lower, min(bracket.upper for bracket in brackets), best.schedule)


def _failures(summary: Summary, expectations: Sequence[Expectation]) -> list[str]:
    """How one direction misses its expectations, with what only an earlier assessment could see."""
    figures = summary.as_dict()
    found = [text for expected in expectations if (text := expected.failure(figures))]
    return found + not_judged_again(summary.failures, expectations)


def _bytes_lost_on_path(history: History) -> int:
    on_path = history.losses[history.losses[:, CAUSE] == Cause.PATH]
    return int(on_path[:, LOSS_LENGTH].sum())


def _lost_by_cause(history: History) -> dict[str, int]:
    """The number of packets lost to each cause that lost any. An expired packet is not lost."""
    found = {}
    for cause in Cause:
        count = int((history.losses[:, CAUSE] == cause).sum())
        if count and cause != Cause.EXPIRED:
            found[name_of_cause(cause)] = count
    return found


def _waiting_times(history: History) -> Percentiles:
    waits = history.waits()
    if not len(waits):
        return Percentiles()
    found = np.percentile(waits, [50, 99, 100], method="inverted_cdf")
    return Percentiles(*(round(float(seconds), 12) for seconds in found))


def _ratios(delivered: int, bracket: Bracket) -> SavedBounds | None:
    if not bracket.lower:
        return None if delivered else SavedBounds(1.0, 1.0)  # 0/0 is 1 in the paper
    return SavedBounds(delivered / bracket.upper, delivered / bracket.lower)
