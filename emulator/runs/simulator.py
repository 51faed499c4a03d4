"""A run in virtual time: the link and the scheduler in one process, with no clock."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from emulator.errors import RunError, print_warning
from emulator.link.agenda import Upcoming
from emulator.link.history import EventRows
from emulator.link.story import Story
from emulator.policy.scheduler import ChosenPolicy
from emulator.results.directory import return_folder, write_scenario, write_summary
from emulator.results.doubts import EndedDirection, doubts_about
from emulator.results.recorder import Recorder
from emulator.results.result import Result, keep_conditions, keep_expectations, keep_return_link
from emulator.results.summary import Summary
from emulator.scenario.scenario import Scenario, replaying
from emulator.scenario.setup import Setup
from emulator.supervision.supervisor import Supervisor

_EVENTS_PER_BATCH = 8192
"""Enough to make up for numpy's overhead, and few enough to stay in the cache."""


class _Direction:
    """One link with its policy and its record."""

    def __init__(
        self,
        setup: Setup,
        scenario: Scenario,
        chosen: ChosenPolicy,
        upcoming: Upcoming,
        folder: Path | None,
        story: Story | None,
    ) -> None:
        # A story can tell of a delivery only once the path has acted, as it does on each batch.
        self._events_per_batch = _EVENTS_PER_BATCH if story is None else 0
        self._setup = setup
        self._scenario = scenario
        self._folder = folder
        self._arrival_columns = setup.arrival_columns
        guarantee = chosen.guarantee(setup.lengths, setup.timebase)
        self.summary = Summary.opening(setup, "simulated", guarantee)
        self.summary.policy = chosen.name
        self.link = setup.new_link(upcoming, story)
        self._path = setup.new_path()
        if folder is not None:
            write_scenario(folder, scenario, setup.format)
            write_summary(folder, self.summary.as_dict())
        self._recorder = Recorder(setup, folder, keep=True)
        self.supervisor = Supervisor(chosen, self.link.queue, setup.max_decision_s, print_warning)
        self.decide = self.supervisor.decide

    def advance(self, horizon: int) -> bool:
        """Go some way towards `horizon`, and say whether a batch was recorded."""
        self.link.advance(horizon, self.decide)
        if len(self.link.journal) <= self._events_per_batch:
            return False
        self._record()
        return True

    def _record(self, *, last: bool = False) -> None:
        journal = self.link.take_journal()
        self._path.take(journal, self.link.now - 1)
        if last:
            self._path.close(journal)
        self._recorder.add(EventRows.of(journal, self._arrival_columns, self.link.rules.deadline))

    def close(self, failure: str | None, returning: "_Direction | None" = None) -> Result:
        """Complete its record, and that of the return link if it is given."""
        link = self.link
        summary = self.summary
        folder = self._folder
        with contextlib.closing(self._recorder):
            self._record(last=True)
        reached = link.duration if link.finished else max(link.now, 0)
        seconds = reached / link.timebase.per_second
        summary.close(seconds, self._recorder, link.padding_bytes, failure)
        summary.notes = [*summary.notes, *self.supervisor.notes()]
        return_link = None
        if returning is not None:
            return_link = returning.close(failure)
            summary.include(returning.summary)
        if failure is None and not self._setup.naming.returning:
            directions = [self] if returning is None else [self, returning]
            summary.add_doubts(doubts_about([direction._ended() for direction in directions]))
        if folder is not None:
            write_summary(folder, summary.as_dict())
        history = self._recorder.history(link.duration)
        directory = None if folder is None else folder.absolute()
        result = Result(summary.as_dict(), self._scenario, directory, history)
        keep_conditions(result, self._setup.conditions)
        keep_return_link(result, return_link)
        keep_expectations(result, self._setup)
        return result

    def _ended(self) -> EndedDirection:
        return EndedDirection(self._setup, self._path, self._recorder.counts, self.link.duration)


def run_simulation(
    setup: Setup,
    chosen: ChosenPolicy,
    folder: Path | None = None,
    on_progress: Callable[[float], None] | None = None,
    on_events: Callable[[str], None] | None = None,
) -> Result:
    """Simulate, with no optimum yet. If it fails, `folder` keeps what happened until then.

    `on_events` is given the lines of the run's story, a few at a time.
    """
    story = None if on_events is None else Story()

    def tell() -> None:
        if story is not None and on_events is not None:
            on_events(story.take())

    with contextlib.ExitStack() as stack:
        directions = _open(setup, chosen, folder, story, stack)
        forward = directions[0]
        link = forward.link
        in_step = (setup.adversary is not None or story is not None) and len(directions) > 1
        try:
            while not all(direction.link.finished for direction in directions):
                recorded = _one_instant(directions) if in_step else _one_batch(directions)
                tell()
                if recorded and on_progress is not None:
                    on_progress(link.now / link.duration)
        except RunError as error:
            with contextlib.suppress(RunError):
                forward.close(str(error), *directions[1:])
            tell()
            raise
        return forward.close(None, *directions[1:])


def _open(
    setup: Setup,
    chosen: ChosenPolicy,
    folder: Path | None,
    story: Story | None,
    stack: contextlib.ExitStack,
) -> list[_Direction]:
    upcoming = setup.new_upcoming()
    watcher = setup.new_watcher(upcoming[0])
    directions = [_Direction(setup, setup.scenario, chosen, upcoming[0], folder, story)]
    stack.callback(directions[0].supervisor.close)
    back = setup.returning
    if back is not None and chosen.returning is not None:
        inner = None if folder is None else return_folder(folder)
        scenario = back.scenario if inner is None else replaying(back.scenario, inner.absolute())
        directions.append(_Direction(back, scenario, chosen.returning, upcoming[1], inner, story))
        stack.callback(directions[1].supervisor.close)
    if watcher is not None:
        for index, one in enumerate(directions):
            one.decide = watcher.watch(one.decide, one.link, returning=index > 0)
    return directions


def _one_batch(directions: list[_Direction]) -> bool:
    """Advance each direction on its own, and say whether any recorded a batch."""
    recorded = False
    for direction in directions:
        recorded |= direction.advance(direction.link.duration)
    return recorded


def _one_instant(directions: list[_Direction]) -> bool:
    """Advance the directions in step to the next event, and say whether any recorded a batch.

    An adversary's answer to either link hits both, so neither may run ahead of the other. Nor may
    it in a story, whose lines are in order of time.
    """
    first = directions[0].link
    recorded = False
    times = [first.timebase.ceil(one.link.next_time, one.link.timebase) for one in directions]
    instant = min(*times, first.duration)
    for direction in directions:
        horizon = direction.link.timebase.floor(instant, first.timebase)
        recorded |= direction.advance(horizon)
        while direction.link.next_time <= horizon:
            recorded |= direction.advance(horizon)
    return recorded
