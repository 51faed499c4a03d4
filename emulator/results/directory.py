"""The files of a run directory."""

import contextlib
import io
import itertools
import json
import os
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from emulator import limits
from emulator.errors import InputError, RunError
from emulator.scenario.plugins import split_file_name
from emulator.scenario.replay import SOURCES, recorded_file
from emulator.scenario.scenario import (
    RETURN,
    TRACE_COPIES,
    TRACES,
    Scenario,
    check_format,
    files_of,
    format_of,
    has_return,
    replaying,
    table_at,
    toml_of,
)

_RUN_FILES = (
    "scenario.toml",
    "arrivals.csv",
    "jams.csv",
    "attempts.csv",
    "optimum.csv",
    "report.html",
)
_LATER_FILES = {"losses.csv": 2, "handovers.csv": 3, "trace": 3}
"""The files that format 1 lacks, each with the first format that has it."""
_FIGURES = ("timeline", "throughput", "link-time", "queue", "waiting", "lag")
SUMMARY = "summary.json"
CERTIFICATE = "certificate.npz"
"""The file that holds a proof's certificate, in the run directory of its witness."""


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError`, such as a full disk, into a `RunError` that names the file."""
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None


def write_whole(path: Path, content: str | bytes) -> None:
    """Replace a file atomically: after a failure the old one is unchanged."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    with writing(path):
        try:
            temporary.write_bytes(
                content.encode(errors="backslashreplace") if isinstance(content, str) else content
            )
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def make_folder(out: str | os.PathLike[str] | None, name: str, *, reuse: bool = False) -> Path:
    """Create `out`, which must be empty unless `reuse`. The default is a new folder under runs/."""
    stem = Path("runs", f"{name}-{time.strftime('%Y%m%d-%H%M%S')}")
    try:
        if out is None:
            for attempt in itertools.count(1):
                with contextlib.suppress(FileExistsError):
                    folder = stem if attempt == 1 else stem.with_name(f"{stem.name}-{attempt}")
                    os.makedirs(folder)
                    return folder
        folder = Path(out or "")
        folder.mkdir(parents=True, exist_ok=True)
        if not reuse and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty; choose another --out, or add --force")
    except OSError as error:
        reason = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot use {out or stem} as a folder: {reason}") from None
    return folder


def _files_of_run(folder: Path) -> list[Path]:
    """What an earlier run wrote there, or a new one would overwrite."""
    if folder.name == RETURN and not (folder / SUMMARY).exists():
        return []
    names = [*_RUN_FILES, SUMMARY]
    if (folder / "report.html").exists():
        figures = list(_FIGURES)
        with contextlib.suppress(OSError):  # beside a page without it, traffic.png is the user's
            if b'<figure id="traffic">' in (folder / "report.html").read_bytes():
                figures.append("traffic")
        names += [f"{name}.{kind}" for name in figures for kind in ("png", "svg", "pdf")]
    with contextlib.suppress(InputError):
        # Beside an older run, these are the user's own.
        names += _since_format_1(read_summary(folder)["format"])
        if "losses.csv" in names:
            names += ["losses.png", "losses.svg", "losses.pdf"]
    return [folder / name for name in names]


def _since_format_1(format_number: int) -> list[str]:
    return [name for name, first in _LATER_FILES.items() if first <= format_number]


def _further_files(folder: Path, scenario: Scenario) -> list[Path]:
    """What a run of this scenario writes beyond the files of format 1."""
    later = _since_format_1(format_of(scenario))
    files = [folder / name for name in later]
    if has_return(scenario):
        files += [folder / RETURN / name for name in (*_RUN_FILES, *later)]
    return files


def claim(out: str | os.PathLike[str] | None, scenario: Scenario, *, force: bool = False) -> Path:
    """Reserve a run directory. `force` replaces an earlier run's files, and no others."""
    folder = make_folder(out, scenario.name, reuse=force)
    earlier = [*_files_of_run(folder), *_files_of_run(folder / RETURN)] if force else []
    foreign = [path for path in _further_files(folder, scenario) if path not in earlier]
    overwritten = {path.resolve() for path in (*earlier, *foreign)}
    for path in (*files_of(scenario), Path(scenario.origin)):
        if path.resolve() in overwritten:
            raise InputError(f"{path} is an input of this run; choose another --out")
    for path in foreign:
        if path.exists():
            problem = "is not an earlier run's, and this run would write it"
            raise InputError(f"{path} {problem}; move it")
    try:
        for path in earlier:
            path.unlink(missing_ok=True)
        if any(path.parent.name == RETURN for path in earlier):
            with contextlib.suppress(OSError):  # the user has other files there
                (folder / RETURN).rmdir()
        with (folder / SUMMARY).open("x") as file:  # of two runs at once, only one gets here
            json.dump({"format": 1, "complete": False}, file)
    except FileExistsError:
        raise InputError(f"{folder} is in use by another run; choose another --out") from None
    except OSError as error:
        with contextlib.suppress(OSError):
            release(folder, scenario)
        raise RunError(f"cannot write in {folder}: {error.strerror}") from None
    return folder


def release(folder: Path, scenario: Scenario) -> None:
    """Undo `claim` if the run has recorded nothing, though it may have begun to open its files."""
    if _has_record(folder):
        return
    ours = [*(folder / name for name in (*_RUN_FILES, SUMMARY)), *_further_files(folder, scenario)]
    folders = [folder]
    if has_return(scenario):
        ours.append(folder / RETURN / SUMMARY)
        folders.insert(0, folder / RETURN)
    with contextlib.suppress(OSError):
        for path in ours:
            for file in (path, *path.parent.glob(f".{path.name}.[0-9]*")):  # see `write_whole`
                file.unlink(missing_ok=True)
    for one in folders:
        with contextlib.suppress(OSError):  # the user has other files there
            one.rmdir()


def _has_record(folder: Path) -> bool:
    if not (folder / "attempts.csv").exists():
        return False
    try:
        return "mode" in read_summary(folder)  # the summary that `claim` writes has none
    except InputError:
        return True


def return_folder(folder: Path) -> Path:
    """The run directory of the return link, within a claimed one."""
    with writing(folder / RETURN):
        (folder / RETURN).mkdir(exist_ok=True)
    return folder / RETURN


def write_scenario(
    folder: Path, scenario: Scenario, format_number: int, more_changes: Iterable[str] = ()
) -> None:
    """Save a scenario that needs no input file outside the run directory.

    `more_changes` are those that commands have made, each as `toml_of_change` gives it.
    """
    tables = scenario.tables
    sources = {name: table_at(tables, name) for name in SOURCES}
    from_files = {name for name, table in sources.items() if _needs_a_file(table)}
    origins = "".join(
        f"# {recorded_file(name)} was recorded from {json.dumps(sources[name])}\n"
        for name in sorted(from_files)
        if Path(sources[name].get("path", "")) != folder.absolute() / recorded_file(name)
    )
    if from_files & {"arrivals", "jams"} and "adversary" in tables:
        from_files |= {"arrivals", "jams"}  # the record already holds what the adversary added
    if from_files:
        tables = replaying(scenario, folder, *sorted(from_files)).tables
    for name in SOURCES:
        table = table_at(tables, name)
        if Path(table.get("path", "")).absolute() == folder.absolute() / recorded_file(name):
            table["path"] = recorded_file(name)  # so that the folder can be moved
    for name, copy in zip(TRACES, TRACE_COPIES, strict=True):
        if trace := table_at(tables, name):
            origins += f"# {copy} is a copy of {json.dumps(trace['path'])}\n"
            _copy_once(Path(trace["path"]), folder / copy)
            trace["path"] = copy
    text = "".join([origins, toml_of(tables, format_number), *more_changes])
    if len(text) > limits.TEXT_BYTES:
        raise RunError(
            f"cannot write {folder / 'scenario.toml'}: it would be over the limit of "
            f"{limits.TEXT_BYTES // 2**20} MiB, and so never open; list fewer packets or changes"
        )
    write_whole(folder / "scenario.toml", text)


def _needs_a_file(source: Mapping[str, Any]) -> bool:
    """Whether a table of arrivals or jams names a file, of events or of a user's code."""
    return "path" in source or split_file_name(source.get("kind", "")) is not None


def _copy_once(source: Path, copy: Path) -> None:
    with writing(copy):
        if not copy.exists():
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(source, copy)


def append_whole(file: io.FileIO, text: bytes) -> None:
    """Append all of the text or, as on a full disk, none of it, so that the file still opens."""
    with writing(Path(str(file.name))):
        size = file.seek(0, io.SEEK_END)
        try:
            while text:
                text = text[file.write(text) :]
        except OSError:
            file.truncate(size)
            raise


def append_change(folder: Path, change: str) -> None:
    """Add a change to a saved scenario, at a cost that does not grow with their number."""
    with writing(folder / "scenario.toml"), io.FileIO(folder / "scenario.toml", "a") as file:
        append_whole(file, change.encode())


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    write_whole(folder / SUMMARY, json.dumps(summary, indent=2) + "\n")


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{folder} is not a run directory ({SUMMARY}: {error.strerror})") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    check_format(summary.get("format") if isinstance(summary, dict) else None, path)
    return dict(summary)
