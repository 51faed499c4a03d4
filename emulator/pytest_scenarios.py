"""Collects scenario files as tests. The plugin loads this only if `jamlink_scenarios` is set."""

import contextlib
import glob
from pathlib import Path
from typing import Any

import pytest

from emulator.errors import JamlinkError, JamlinkWarning, warn_caller
from emulator.scenario.expect import has_expectations
from emulator.scenario.scenario import Scenario


class ScenarioFiles:
    """The pytest plugin that collects the files which match `patterns`."""

    def __init__(self, config: pytest.Config, patterns: list[str]) -> None:
        self._files: set[Path] = set()
        folder = config.inipath.parent if config.inipath else config.rootpath
        for pattern in patterns:
            matches = (
                folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True)
            )
            files = {one.resolve() for one in matches if one.is_file() and one != config.inipath}
            if not files:
                warning = JamlinkWarning(
                    f"jamlink_scenarios: {pattern} matches no file in {folder}"
                )
                config.issue_config_time_warning(warning, stacklevel=2)
            self._files |= files
        self._add_those_outside_testpaths(config)

    def _add_those_outside_testpaths(self, config: pytest.Config) -> None:
        """Otherwise pytest would never come to them, and the suite would pass without them."""
        if config.args_source is pytest.Config.ArgsSource.TESTPATHS:
            searched = [Path(argument).resolve() for argument in config.args]
            for file in sorted(self._files):
                if not any(file.is_relative_to(folder) for folder in searched):
                    config.args.append(str(file))

    def pytest_collect_file(self, file_path: Path, parent: pytest.Collector) -> pytest.File | None:
        if file_path.resolve() not in self._files:
            return None
        return ScenarioFile.from_parent(parent, path=file_path)


class ScenarioFile(pytest.File):
    def collect(self) -> list[pytest.Item]:
        def live(_jamlink_test: Any) -> None:
            _run(self.path, _jamlink_test)

        return [ScenarioItem.from_parent(self, name="live", callobj=live)]


class ScenarioItem(pytest.Function):
    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, self.path.name


def _run(path: Path, links: Any) -> None:
    """`links` are the test's, which give the run its seed and directory, and check `[expect]`."""
    try:
        scenario = Scenario.load(path)
        links.run(scenario).wait()
    except JamlinkError as error:
        with contextlib.suppress(JamlinkError):
            links.close()  # or the same error would come again, as one of the teardown
        failure = str(error)
    else:
        if not has_expectations(scenario.tables):
            warn_caller(f"{path.name} has no [expect], so its test shows only that it runs")
        return
    pytest.fail(failure, pytrace=False)
