"""A run in virtual time: the link and the scheduler in one process, with no clock."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from emulator.errors import RunError
from emulator.model.link import Decide
from emulator.model.scheduler import ChosenPolicy, Scheduler
from emulator.record.directory import write_scenario, write_summary
from emulator.record.recorder import Recorder
from emulator.record.summary import Summary
from emulator.record.trace import Batch
from emulator.runs.result import Result
from emulator.scenario.setup import Setup

_EVENTS_PER_BATCH = 8192
"""Enough to make up for numpy's overhead, and few enough to stay in the cache."""


def run_simulation(
    setup: Setup,
    chosen: ChosenPolicy,
    folder: Path | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Result:
    """Simulate, with no optimum yet. If it fails, `folder` keeps what happened until then."""
    summary = Summary.opening(setup, "simulated", chosen.guarantee(setup.lengths, setup.timebase))
    summary.policy = chosen.name
    link = setup.new_link(setup.new_upcoming())
    decide: Decide = Scheduler(chosen, link.queue).decide
    if watcher := setup.new_watcher(link.upcoming):
        decide = watcher.watch(decide)
    if folder is not None:
        write_scenario(folder, setup.scenario)
        write_summary(folder, summary.as_dict())
    recorder = Recorder(setup.timebase, folder, keep=True)

    def close(failure: str | None) -> None:
        with contextlib.closing(recorder):
            recorder.add(Batch.of(link.take_journal()))
        reached = link.duration if link.finished else max(link.now, 0)
        summary.close(reached / link.timebase.per_second, recorder, link.padding_bytes, failure)
        if folder is not None:
            write_summary(folder, summary.as_dict())

    try:
        while not link.finished:
            link.advance(link.duration, decide)
            if len(link.journal) > _EVENTS_PER_BATCH:
                recorder.add(Batch.of(link.take_journal()))
                if on_progress is not None:
                    on_progress(link.now / link.duration)
    except RunError as error:
        with contextlib.suppress(RunError):
            close(str(error))
        raise
    close(None)
    trace = recorder.trace(link.duration)
    return Result(summary.as_dict(), setup.scenario, folder and folder.absolute(), trace)
