"""A run in virtual time: the link and the scheduler in one process, with no clock."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from emulator.errors import RunError
from emulator.model.scheduler import ChosenPolicy, Scheduler
from emulator.record import summary
from emulator.record.directory import write_scenario, write_summary
from emulator.record.recorder import Recorder
from emulator.runs.result import Result
from emulator.scenario.setup import Setup

_JOURNAL_ENTRIES = 32_768
"""Enough to make up for numpy's overhead, and few enough to stay in the cache."""


def run_simulation(
    setup: Setup,
    chosen: ChosenPolicy,
    folder: Path | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Result:
    """Simulate, with no optimum yet. If it fails, `folder` keeps what happened until then."""
    guarantee = chosen.guarantee(setup.lengths, setup.timebase)
    fields = summary.opening(setup, "simulated", guarantee) | {"policy": chosen.name}
    link = setup.new_link()
    if folder is not None:
        write_scenario(folder, setup.scenario)
        write_summary(folder, fields)
    recorder = Recorder(setup.timebase, folder, keep=True)
    decide, journal = Scheduler(chosen, link.queue).decide, link.journal

    def close(failure: str | None) -> None:
        with contextlib.closing(recorder):
            recorder.drain(journal, last=True)
        fields.update(summary.closing(link, recorder.counts, recorder.digest, failure))
        if folder is not None:
            write_summary(folder, fields)

    try:
        while not link.finished:
            link.advance(link.duration, decide)
            if len(journal.attempts) + len(journal.arrivals) + len(journal.jams) > _JOURNAL_ENTRIES:
                recorder.drain(journal)
                if on_progress is not None:
                    on_progress(link.now / link.duration)
    except RunError as error:
        with contextlib.suppress(RunError):
            close(str(error))
        raise
    close(None)
    return Result(
        fields, setup.scenario, folder and folder.absolute(), recorder.trace(link.duration)
    )
