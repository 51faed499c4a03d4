"""A whole hunt, for the command line and for Python alike: search, save, and sum up."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from emulator.errors import InputError, print_warning
from emulator.hunting.describing import Describer
from emulator.hunting.faults import KINDS, Fault, Trial, read_kinds
from emulator.hunting.plan import Plan
from emulator.hunting.pool import Progress, TrialPool
from emulator.hunting.search import FaultSearch
from emulator.hunting.subjects import OUTPUTS, SCRATCH, Subject
from emulator.hunting.traffic import CAPTURES, Sent, traffic_in
from emulator.hunting.trials import Trials
from emulator.plural import counted
from emulator.results import directory
from emulator.scenario.fates import depends_on_pace
from emulator.scenario.link_options import RETURN_PREFIX
from emulator.scenario.setup import Setup
from emulator.studies.workers import cores

SCENARIO = "faults.toml"
"""The run's own scenario.toml has the duration that the run reached, which would end a rerun."""
_OUR_FILES = (SCENARIO, *OUTPUTS.values(), *CAPTURES.values())
_TAIL_BYTES = 4096
_JOBS_PER_CORE, _MOST_JOBS = 6, 16
_LEAST_FIRST_LIMIT_S = 30


@dataclass(frozen=True, kw_only=True)
class HuntOptions:
    """They are named as the flags and keywords are. Times are in seconds."""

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
        for name in ("max_losses", "jobs"):
            value = getattr(self, name)
            if (type(value) is not int or value < 1) and (name, value) != ("jobs", None):
                raise InputError(f"{name}: give a whole number from 1, not {value!r}")
        for name in ("timeout", "budget"):
            if getattr(self, name) == 0:
                raise InputError(f"{name}: give a time above 0")


@dataclass
class Evidence:
    """What is known of a failing run."""

    trial: Trial
    traffic: list[Sent]
    outputs: dict[str, str]
    """The end of what each program printed."""
    keywords: dict[str, Any]
    """The link options that add the faults to the scenario."""
    depends_on_pace: bool
    """Whether packets were also lost in ways that the faults and the seed do not settle."""
    uses_scratch: bool
    directory: Path | None = None

    @cached_property
    def _describer(self) -> Describer:
        return Describer(one.data for one in self.traffic if one.data)

    def describe(self, sent: Sent) -> str:
        what = self._describer.describe(sent.data) if sent.data else "datagram"
        return f"{what}, {counted(sent.length, 'byte')}"

    def faults(self) -> list[tuple[Fault, str]]:
        """In order of time, each with a description of its packet."""
        faults = sorted(self.trial.faults)
        hit = {f: self.describe(one) for one in self.traffic for f in faults if f.slot == one.slot}
        return [*hit.items(), *((f, "not sent in this run") for f in faults if f not in hit)]


class Hunter:
    """After `hunt`, even if that was interrupted, `search` and `evidence` hold the best so far."""

    search: FaultSearch
    pool: TrialPool
    evidence: Evidence | None = None
    doubts: Sequence[str] = ()
    """The ways in which the hunt has tested less than it seems to."""

    def __init__(self, subject: Subject, setup: Setup, options: HuntOptions) -> None:
        self.subject, self.setup, self.options = subject, setup, options
        self._plan = Plan(read_kinds(options.faults), options.max_losses, setup.seed)

    @property
    def is_unfit(self) -> bool:
        """Whether the program fails, or does not end, in a way that no fault can be blamed for."""
        return self.search.verdict.is_unfit

    @property
    def found(self) -> bool:
        return self.search.verdict.blames_faults

    @property
    def draws_by_seed(self) -> bool:
        """Whether a rerun needs the seed. Only a plain link is known not to."""
        tables, faults = self.setup.scenario.tables, self.evidence and self.evidence.trial.faults
        links = [link.rules for link in self.setup.directions]
        return (
            any(fault.kind == "corrupt" for fault in faults or ())
            or bool({"jams", "adversary", "change"} & {*tables, *tables["return"]})
            or any(one.jitter or one.trace or any(one.corrupt) for one in links)
            or any(getattr(one, kind).share for one in links for kind in KINDS)
            or self.setup.policy_name != "fifo"
        )

    def hunt(self, progress: Progress = lambda *_: None) -> None:
        options = self.options
        for note in self.setup.notes:
            print_warning(note)
        with contextlib.ExitStack() as stack:
            out = None if options.out is None else self._claim(options.out, stack)
            place = tempfile.TemporaryDirectory(prefix="jamlink-", ignore_cleanup_errors=True)
            workspace = Path(stack.enter_context(place))
            first_limit_s = max(options.budget // 4, _LEAST_FIRST_LIMIT_S)
            trials = Trials(self.subject, self.setup, workspace, options.timeout, first_limit_s)
            self.search = FaultSearch(
                self._plan,
                budget_s=options.budget,
                jobs=options.jobs or min(_JOBS_PER_CORE * cores(), _MOST_JOBS),
                busy_jobs=options.jobs or cores() + 1,
            )
            self.pool = TrialPool(self.search, trials.run)
            try:
                self.pool.run_search(progress)
            finally:
                self.doubts = self._doubts(trials)
                failed = [trial for trial in self.search.clean if trial.failure]
                if suspect := self.search.suspect:
                    failed.append(suspect.trial)
                if failed:
                    self.evidence = _evidence_of(failed[0], trials)
                    if out or options.keep:
                        out = out or directory.make_folder(None, "hunt")
                        self.evidence.directory = _save(failed[0], trials, out)

    def _doubts(self, trials: Trials) -> list[str]:
        doubts = list(trials.doubts_without_faults or ())
        if trials.overloaded_runs:
            runs = counted(trials.overloaded_runs, "run")
            doubts.append(f"in {runs}, the emulator could not keep up, and itself lost packets")
        search = self.search
        if search.clean and search.runs == len(search.clean) and not self.is_unfit:
            why = "no packet crossed the link"
            if search.clean[0].slots:
                why = "it ended before its first; give it a larger budget"
            doubts.append(f"the hunt tried no fault: {why}")
        return doubts

    def _claim(self, out: str | os.PathLike[str], stack: contextlib.ExitStack) -> Path:
        """Do it first, so that a folder that cannot be used costs no hunt."""
        if Path(self.setup.scenario.origin).resolve() == Path(out, SCENARIO).resolve():
            raise InputError(
                f"{Path(out, SCENARIO)} is an input of this hunt; choose another --out"
            )
        is_a_hunts = Path(out, SCENARIO).exists()
        for path in (Path(out, name) for name in (*_OUR_FILES, SCRATCH)):
            if self.options.force and path.exists() and not is_a_hunts:
                raise InputError(f"{path} is not an earlier hunt's, and would be replaced; move it")
        folder = directory.claim(out, self.setup.scenario, force=self.options.force)
        stack.callback(directory.release, folder, self.setup.scenario)
        for name in _OUR_FILES:
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / SCRATCH, ignore_errors=True)
        return folder


def _evidence_of(trial: Trial, trials: Trials) -> Evidence:
    assert trial.folder is not None
    setup = trials.setup_with(trial.faults)
    keywords = {
        key.replace("link.", "").replace("return.", RETURN_PREFIX): value
        for key, value in trials.changes(trial.faults).items()
    }
    outputs = {who: _tail(trial.folder / name) for who, name in OUTPUTS.items()}
    return Evidence(
        trial,
        traffic_in(trial.folder, setup),
        {who: text for who, text in outputs.items() if text},
        keywords,
        depends_on_pace(setup.scenario.tables, trial.folder),
        trials.uses_scratch,
    )


def _tail(path: Path) -> str:
    if not path.exists():
        return ""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        return file.read().decode(errors="replace").strip("\r\n")


def _save(trial: Trial, trials: Trials, out: Path) -> Path:
    assert trial.folder is not None
    with directory.writing(out), contextlib.suppress(shutil.Error):  # a socket cannot be copied
        shutil.copymode(out, trial.folder)  # or `out` would become as private as a temporary folder
        shutil.copytree(trial.folder, out, symlinks=True, dirs_exist_ok=True)
    directory.write_whole(out / SCENARIO, trials.setup_with(trial.faults).scenario.to_toml())
    return out
