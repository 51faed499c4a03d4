"""Collects scenario files as tests. The plugin loads this only if `jamlink_scenarios` is set."""

import contextlib
import glob
import os
from fnmatch import fnmatch
from pathlib import Path
from types import ModuleType
from typing import Any

import pytest

from emulator.errors import JamlinkError, JamlinkWarning, warn_caller
from emulator.results.directory import SUMMARY
from emulator.runs.open_link import has_expectations
from emulator.scenario.scenario import Scenario

_SETTINGS_FILES = ("pyproject.toml", "pytest.toml", "tox.toml", "ruff.toml", "uv.toml")


class ScenarioFiles:
    """The pytest plugin that collects the files which match `patterns`."""

    def __init__(self, config: pytest.Config, patterns: list[str]) -> None:
        self._files: set[Path] = set()
        folder = config.inipath.parent if config.inipath else config.rootpath
        for pattern in patterns:
            names = glob.glob(pattern, root_dir=folder, recursive=True)
            files = {_plain(folder / name) for name in names if _may_be_a_scenario(folder, name)}
            if not files:
                _warn(config, f"jamlink_scenarios: {pattern} matches no file in {folder}")
            self._files |= files
        self._folder = folder
        self._collected: set[Path] = set()

    def pytest_collect_file(self, file_path: Path, parent: pytest.Collector) -> pytest.File | None:
        if _plain(file_path) not in self._files:
            return None
        self._collected.add(_plain(file_path))
        return ScenarioFile.from_parent(parent, path=file_path)

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_modifyitems(
        self, session: pytest.Session, config: pytest.Config, items: list[pytest.Item]
    ) -> None:
        """When the whole suite runs, add those that pytest has not come to, as outside `testpaths`.

        Otherwise it would pass without them.
        """
        names_paths = config.args_source is pytest.Config.ArgsSource.ARGS
        if names_paths or config.invocation_params.dir != self._folder:
            return
        for file in sorted(self._files - self._collected):
            if not _is_ignored(file, config):
                name = Path(os.path.relpath(file, config.rootpath.resolve())).as_posix()
                items += session.genitems(ScenarioFile.from_parent(session, path=file, nodeid=name))


def _plain(path: Path) -> Path:
    """One spelling for each entry of a folder. A link and its target stay two."""
    return path.parent.resolve() / path.name


def _may_be_a_scenario(folder: Path, name: str) -> bool:
    """Leave out settings, saved runs and installed packages, which **/*.toml also matches."""
    path = folder / name
    is_of_a_run = path.name in ("scenario.toml", "faults.toml") and path.with_name(SUMMARY).exists()
    is_installed = any((folder / one / "pyvenv.cfg").exists() for one in Path(name).parents[:-1])
    return path.is_file() and not (path.name in _SETTINGS_FILES or is_of_a_run or is_installed)


def _is_ignored(file: Path, config: pytest.Config) -> bool:
    """Whether `--ignore` or `--ignore-glob` leaves it out."""
    places = [Path(one).resolve() for one in config.getoption("ignore") or ()]
    patterns = [os.path.abspath(one) for one in config.getoption("ignore_glob") or ()]
    if any(file.is_relative_to(place) for place in places):
        return True
    return any(
        fnmatch(str(path), pattern) for path in (file, *file.parents) for pattern in patterns
    )


def _warn(config: pytest.Config, text: str) -> None:
    try:
        config.issue_config_time_warning(JamlinkWarning(text), stacklevel=2)
    except JamlinkWarning:  # the suite makes it an error, which pytest would take for a crash
        raise pytest.UsageError(text) from None


class ScenarioFile(pytest.Module):
    """The collector of one scenario file.

    It stands in for a module, since a suite's automatic fixtures may need one.
    """

    def _getobj(self) -> ModuleType:
        module = ModuleType(self.path.stem)
        module.__file__ = str(self.path)
        return module

    def collect(self) -> list[pytest.Item]:
        def live(_jamlink_test: Any) -> None:
            _run(self.path, _jamlink_test)

        return [ScenarioItem.from_parent(self, name="live", callobj=live)]


class ScenarioItem(pytest.Function):
    """The test that runs a scenario file live. It is reported under the file's name."""

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, self.path.name


def _run(path: Path, links: Any) -> None:
    """Run a file live. The test's `links` give it a seed and a directory, and check `[expect]`."""
    try:
        run = links.run(Scenario.load(path))
        run.wait()
    except JamlinkError as error:
        with contextlib.suppress(JamlinkError):
            links.close()  # or the same error would come again, as one of the teardown
        failure = str(error)
    else:
        if not has_expectations(run):
            warn_caller(f"{path.name} has no [expect], so its test shows only that it runs")
        return
    pytest.fail(failure, pytrace=False)
