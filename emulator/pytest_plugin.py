"""The fixtures `jammed_run`, `jammed_link` and `jammed_network`, and the plugin's options.

pytest loads this file into every suite, and must never harm one that does not use it. A suite may
have a module `emulator` of its own, so the build installs this at the top level, as
`pytest_jamlink`, and it imports jamlink only on first use. A suite may have an old pytest, so its
further hooks are added only then too, and it keeps to what pytest 6 and pluggy 1.0 have.
"""

from __future__ import annotations

import contextlib
import warnings
import zlib
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import pytest

if TYPE_CHECKING:
    from emulator.runs.live_run import LiveRun
    from emulator.runs.network import Network
    from emulator.runs.open_link import OpenLink
    from emulator.runs.tunnel import Tunnel

Link = TypeVar("Link", bound="OpenLink")


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("jamlink").addoption(
        "--jamlink-seed",
        type=int,
        metavar="N",
        help="the seed for jammed links that name none (default: one made from the test's name)",
    )
    parser.addini(
        "jamlink_scenarios",
        "glob patterns of scenario files, each of which is run live as a test of its [expect]",
        type="args",
    )


def pytest_configure(config: pytest.Config) -> None:
    if not (patterns := config.getini("jamlink_scenarios")):
        return
    if not hasattr(config, "args_source"):
        raise pytest.UsageError("jamlink_scenarios needs pytest 7.2 or newer")
    import jamlink  # noqa: F401 - it explains if a module of the suite's hides ours
    from emulator.pytest_scenarios import ScenarioFiles

    config.pluginmanager.register(ScenarioFiles(config, patterns), "jamlink-scenarios")


class _Links(contextlib.ExitStack):
    """The links of one try at a test, or of a module. Each gets a seed and a run directory."""

    def __init__(self, request: pytest.FixtureRequest, folders: pytest.TempPathFactory) -> None:
        import jamlink

        super().__init__()
        self._jamlink = jamlink
        self._request = request
        self._folders = folders
        self.opened: list[OpenLink] = []
        self._with_expectations: list[OpenLink] = []
        self.has_passed = False
        self.test_error: BaseException | None = None
        plugins = request.config.pluginmanager
        if not plugins.has_plugin("jamlink-hooks"):
            plugins.register(_Hooks(), "jamlink-hooks")
        earlier_try = getattr(request.node, "jamlink_links", None)  # a plugin may rerun a test
        self._opened_before = len(earlier_try.opened) if earlier_try else 0
        request.node.jamlink_links = self

    def run(self, scenario: Any, **options: Any) -> LiveRun:
        return self._open(self._jamlink.start, scenario, options)

    def tunnel(self, to: Any, scenario: Any = None, **options: Any) -> Tunnel:
        return self._open(partial(self._jamlink.tunnel, to), scenario, options)

    def network(self, scenario: Any = None, **options: Any) -> Network:
        from emulator.netns.pair import UnavailableError

        try:
            return self._open(self._jamlink.network, scenario, options)
        except UnavailableError as error:
            pytest.skip(str(error))

    def _open(self, make: Callable[..., Link], scenario: Any, options: dict[str, Any]) -> Link:
        from emulator.runs.open_link import has_expectations
        from emulator.scenario.scenario import table_of

        if scenario is not None and not isinstance(scenario, self._jamlink.Scenario):
            scenario = self._jamlink.Scenario.load(scenario)
        if scenario is None or "seed" not in table_of(scenario, "run"):
            seed = self._request.config.getoption("--jamlink-seed")
            from_name = zlib.crc32(self._request.node.nodeid.encode()) + len(self.opened)
            options.setdefault("seed", from_name if seed is None else seed)
        if len(self.opened) < self._opened_before:  # its `out` and `pcap` hold the earlier try's
            options.setdefault("force", True)
        if "out" not in options:
            options["out"] = self._folders.mktemp("jamlink")
        link = make(scenario, **options)
        self.enter_context(link)
        self.opened.append(link)
        if has_expectations(link):
            self._with_expectations.append(link)
        return link

    def check_expectations(self) -> None:
        """Stop the links that have expectations, and fail the test if any is not met.

        The other links stay open for the teardown of fixtures.
        """
        results = [link.stop() for link in self._with_expectations]
        failures = [text for result in results for text in result.summary["failures"]]
        if failures:
            doubts = [text for result in results for text in result.summary["doubts"]]
            pytest.fail("\n".join(["; ".join(failures), *doubts]), pytrace=False)

    def end(self, *, may_pass_falsely: bool) -> None:
        """Stop the links. Their warnings are for a test that has passed, and point to its line."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", self._jamlink.JamlinkWarning)
            try:
                self.close()
            except self._jamlink.JamlinkError as error:
                if error is not self.test_error:  # which has been reported already
                    raise
        path, line, _ = self._request.node.reportinfo()
        for warning in caught:
            if may_pass_falsely or warning.category is not self._jamlink.JamlinkWarning:
                message = str(warning.message)
                warnings.warn_explicit(message, warning.category, str(path), (line or 0) + 1)


class _Hooks:
    """The hooks that are registered once a test has used one of the fixtures."""

    @pytest.hookimpl(trylast=True)
    def pytest_runtest_call(self, item: pytest.Item) -> None:
        """Check the expectations. This follows pytest's own hook, unless the test raised there."""
        if hasattr(item, "jamlink_links"):
            item.jamlink_links.check_expectations()
            item.jamlink_links.has_passed = True

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: Any) -> Generator[None, Any, None]:
        """Add each link's seed and run directory to the report of a failure."""
        if call.when == "call" and call.excinfo and hasattr(item, "jamlink_links"):
            item.jamlink_links.test_error = call.excinfo.value
        outcome = yield
        if outcome.excinfo is not None:
            return
        report = outcome.get_result()
        if not report.failed:
            return
        for node in item.listchain():
            if hasattr(node, "jamlink_links"):
                for link in node.jamlink_links.opened:
                    report.sections.append(("jamlink", _describe(link)))


def _describe(link: OpenLink) -> str:
    dead = [server for server in getattr(link, "servers", ()) if server.died]
    deaths = [f"a server died with status {server.status}: {server}" for server in dead]
    return "\n".join([f"seed {link.seed}, run directory {link.directory}", *deaths])


@pytest.fixture
def _jamlink_test(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[_Links]:
    links = _Links(request, tmp_path_factory)
    yield links
    links.end(may_pass_falsely=links.has_passed)


@pytest.fixture(scope="module")
def _jamlink_module(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[_Links]:
    links = _Links(request, tmp_path_factory)
    yield links
    links.end(may_pass_falsely=True)
    links.check_expectations()


@pytest.fixture
def jammed_run(_jamlink_test: _Links) -> Callable[..., LiveRun]:
    """Call it as you would `jamlink.start`; the run has begun, and is stopped with the test."""
    return _jamlink_test.run


@pytest.fixture
def jammed_link(_jamlink_test: _Links) -> Callable[..., Tunnel]:
    """Call it as you would `jamlink.tunnel`; the tunnel is open, and ends with the test."""
    return _jamlink_test.tunnel


@pytest.fixture
def jammed_network(_jamlink_test: _Links) -> Callable[..., Network]:
    """Call it as you would `jamlink.network`. The test is skipped where that cannot work."""
    return _jamlink_test.network


@pytest.fixture(scope="module")
def module_jammed_link(_jamlink_module: _Links) -> Callable[..., Tunnel]:
    """As `jammed_link`, for a fixture whose tunnel all of a module's tests share."""
    return _jamlink_module.tunnel


@pytest.fixture(scope="module")
def module_jammed_network(_jamlink_module: _Links) -> Callable[..., Network]:
    """As `jammed_network`, for a fixture whose network all of a module's tests share."""
    return _jamlink_module.network
