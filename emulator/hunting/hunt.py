"""A whole hunt, for the command line and for Python alike: search, sum up, and save."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from emulator.errors import InputError
from emulator.hunting.faults import Trial, read_kinds
from emulator.hunting.plan import Plan
from emulator.hunting.pool import Progress, TrialPool
from emulator.hunting.replay import SCENARIO, replay_of
from emulator.hunting.result import Evidence, HuntResult
from emulator.hunting.search import FaultSearch, HuntVerdict
from emulator.hunting.subjects import OUTPUTS, SCRATCH, Subject
from emulator.hunting.traffic import CAPTURES, traffic_in
from emulator.hunting.trials import Trials
from emulator.link.units import counted
from emulator.results import directory
from emulator.scenario.setup import Setup
from emulator.studies.workers import cores

_OUR_FILES = (SCENARIO, *OUTPUTS.values(), *CAPTURES.values())
_TAIL_BYTES = 4096
"""How much of the end of each program's output is read."""
_JOBS_PER_CORE = 6
"""Most runs of a real protocol sit out a retry timer, and use no processor meanwhile."""
_MOST_JOBS = 16
_FIRST_RUNS_IN_BUDGET = 4
"""Each of the first runs, which have no faults, may take the budget divided by this."""
_LEAST_FIRST_LIMIT_S = 30
"""However small the budget is, those runs may take this long."""


@dataclass(frozen=True, kw_only=True)
class HuntOptions:
    """The options of a hunt, named as the flags and keywords are. Times are in seconds."""

    faults: str | Iterable[str]
    max_losses: int
    timeout: float | None
    budget: float
    jobs: int | None
    """With None, as many as keep the cores busy."""
    out: str | os.PathLike[str] | None
    force: bool
    keep: bool
    """With no `out`, a failing run is saved in a new folder in runs/."""

    def __post_init__(self) -> None:
        _check_count("max_losses", self.max_losses)
        if self.jobs is not None:
            _check_count("jobs", self.jobs)
        for name in ("timeout", "budget"):
            if getattr(self, name) == 0:
                raise InputError(f"{name}: give a time above 0")


def _check_count(name: str, value: object) -> None:
    if type(value) is not int or value < 1:
        raise InputError(f"{name}: give a whole number from 1, not {value!r}")


class Hunter:
    """Carries out one hunt, and keeps its result also if Ctrl-C or an error cuts it short."""

    def __init__(self, subject: Subject, setup: Setup, options: HuntOptions) -> None:
        self.result: HuntResult | None = None
        """After an exception in `hunt`, the best so far; None if the search had not begun."""
        self._subject = subject
        self._setup = setup
        self._options = options
        self._search = FaultSearch(
            Plan(read_kinds(options.faults), options.max_losses, setup.seed),
            budget_s=options.budget,
            jobs=options.jobs or min(_JOBS_PER_CORE * cores(), _MOST_JOBS),
            busy_jobs=options.jobs or cores() + 1,
        )

    def hunt(self, progress: Progress = lambda *_: None) -> HuntResult:
        options = self._options
        self._setup.print_notes()
        with contextlib.ExitStack() as stack:
            out = None if options.out is None else self._claim(options.out, stack)
            place = tempfile.TemporaryDirectory(prefix="jamlink-", ignore_cleanup_errors=True)
            workspace = Path(stack.enter_context(place))
            first_limit_s = max(options.budget // _FIRST_RUNS_IN_BUDGET, _LEAST_FIRST_LIMIT_S)
            trials = Trials(self._subject, self._setup, workspace, options.timeout, first_limit_s)
            pool = TrialPool(self._search, trials.run)
            try:
                pool.run_search(progress)
            finally:
                # The result is set before the run is saved, so that it outlives a full disk.
                self.result = self._sum_up(trials, pool.seconds)
                if self.result.evidence and (out or options.keep):
                    folder = out or directory.make_folder(None, "hunt")
                    saved = _save(self.result.evidence, folder)
                    self.result = replace(self.result, evidence=saved)
        return self.result

    def _sum_up(self, trials: Trials, seconds: float) -> HuntResult:
        search = self._search
        failed = search.failing_trial
        return HuntResult(
            verdict=search.verdict,
            evidence=_evidence_of(failed, trials) if failed else None,
            suspect=search.suspect,
            dismissed=search.dismissed,
            clean=search.clean,
            covered=search.plan.covered(),
            doubts=_doubts(search, trials),
            noun=self._subject.noun,
            seed=self._setup.seed,
            runs=search.runs,
            jobs=search.jobs,
            seconds=seconds,
            budget_s=search.budget_s,
            ran_out_of_time=search.ran_out_of_time,
        )

    def _claim(self, out: str | os.PathLike[str], stack: contextlib.ExitStack) -> Path:
        """Take the output folder. This comes first, so that an unusable one costs no hunt."""
        scenario = self._setup.scenario
        saved_scenario = Path(out, SCENARIO)
        if Path(scenario.origin).resolve() == saved_scenario.resolve():
            raise InputError(f"{saved_scenario} is an input of this hunt; choose another --out")
        is_a_hunts = saved_scenario.exists()
        for name in (*_OUR_FILES, SCRATCH):
            path = Path(out, name)
            if self._options.force and path.exists() and not is_a_hunts:
                raise InputError(f"{path} is not an earlier hunt's, and would be replaced; move it")
        folder = directory.claim(out, scenario, force=self._options.force)
        stack.callback(directory.release, folder, scenario)
        for name in _OUR_FILES:
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / SCRATCH, ignore_errors=True)
        return folder


def _doubts(search: FaultSearch, trials: Trials) -> list[str]:
    doubts = list(trials.doubts_without_faults or ())
    if trials.overloaded_runs:
        runs = counted(trials.overloaded_runs, "run")
        doubts.append(f"in {runs}, the emulator could not keep up, and itself lost packets")
    ran_only_clean = bool(search.clean) and search.runs == len(search.clean)
    if search.verdict is HuntVerdict.NOTHING_FOUND and ran_only_clean:
        if search.clean[0].slots:
            why = "it ended before its first; give it a larger budget"
        else:
            why = "no packet crossed the link"
        doubts.append(f"the hunt tried no fault: {why}")
    return doubts


def _evidence_of(trial: Trial, trials: Trials) -> Evidence:
    assert trial.folder is not None
    setup = trials.setup_with(trial.faults)
    outputs = {who: _tail(trial.folder / name) for who, name in OUTPUTS.items()}
    return Evidence(
        trial,
        traffic_in(trial.folder, setup),
        {who: text for who, text in outputs.items() if text},
        replay_of(trial, setup, trials.changes(trial.faults), uses_scratch=trials.uses_scratch),
    )


def _tail(path: Path) -> str:
    if not path.exists():
        return ""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        return file.read().decode(errors="replace").strip("\r\n")


def _save(evidence: Evidence, out: Path) -> Evidence:
    """Copy the failing run to `out`, with its scenario. The evidence that is returned names it."""
    folder = evidence.trial.folder
    assert folder is not None
    with directory.writing(out), contextlib.suppress(shutil.Error):  # a socket cannot be copied
        shutil.copymode(out, folder)  # or `out` would become as private as a temporary folder
        shutil.copytree(folder, out, symlinks=True, dirs_exist_ok=True)
    directory.write_whole(out / SCENARIO, evidence.replay.scenario.to_toml())
    return replace(evidence, replay=replace(evidence.replay, directory=out))
