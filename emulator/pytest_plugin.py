"""The fixtures `jammed_link` and `jammed_network`.

pytest loads this file into every suite, and a suite may have a module `emulator` of its own. So the
build installs it at the top level, as `pytest_jamlink`, and it imports jamlink only on first use.
"""

from __future__ import annotations

import contextlib
import zlib
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from emulator.runs.network import Network
    from emulator.runs.open_link import OpenLink
    from emulator.runs.tunnel import Tunnel

_LINKS = pytest.StashKey[list["OpenLink"]]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("jamlink").addoption(
        "--jamlink-seed",
        type=int,
        metavar="N",
        help="the seed for jammed links that name none (default: one made from the test's name)",
    )


@pytest.fixture
def _jamlink_open(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Callable[..., Any]]:
    """Opens a link with a seed and a run directory, and stops it when the test ends."""
    import jamlink

    links: list[OpenLink] = request.node.stash.setdefault(_LINKS, [])

    def open_link(make: Callable[..., OpenLink], scenario: Any, options: dict[str, Any]) -> Any:
        if scenario is not None and not isinstance(scenario, jamlink.Scenario):
            scenario = jamlink.Scenario.load(scenario)
        if scenario is None or "seed" not in scenario.tables.get("run", {}):
            seed = request.config.getoption("--jamlink-seed")
            from_name = zlib.crc32(request.node.nodeid.encode()) + len(links)
            options.setdefault("seed", from_name if seed is None else seed)
        if "out" not in options:
            options["out"] = tmp_path_factory.mktemp("jamlink")
        links.append(stack.enter_context(make(scenario, **options)))
        return links[-1]

    with contextlib.ExitStack() as stack:
        yield open_link
    if failures := [text for link in links for text in link.result.summary["failures"]]:
        pytest.fail("; ".join(failures), pytrace=False)


@pytest.fixture
def jammed_link(_jamlink_open: Callable[..., Tunnel]) -> Callable[..., Tunnel]:
    """Call it as you would `jamlink.tunnel`; the tunnel is open, and ends with the test."""
    import jamlink

    def open_tunnel(to: Any, scenario: Any = None, **options: Any) -> Tunnel:
        return _jamlink_open(partial(jamlink.tunnel, to), scenario, options)

    return open_tunnel


@pytest.fixture
def jammed_network(_jamlink_open: Callable[..., Network]) -> Callable[..., Network]:
    """Call it as you would `jamlink.network`. The test is skipped where that cannot work."""
    import jamlink
    from emulator.netns.pair import UnavailableError

    def open_network(scenario: Any = None, **options: Any) -> Network:
        try:
            return _jamlink_open(jamlink.network, scenario, options)
        except UnavailableError as error:
            pytest.skip(str(error))

    return open_network


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed:
        for link in item.stash.get(_LINKS, []):
            where = f"seed {link.seed}, run directory {link.directory}"
            report.sections.append(("jamlink", where))
    return report
