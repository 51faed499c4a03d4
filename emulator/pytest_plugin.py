"""The `jammed_link` fixture.

pytest loads this file into every suite, so it imports the rest of jamlink only on first use.
"""

from __future__ import annotations

import contextlib
import zlib
from collections.abc import Callable, Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from emulator.runs.tunnel import Tunnel

_TUNNELS = pytest.StashKey[list["Tunnel"]]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("jamlink").addoption(
        "--jamlink-seed",
        type=int,
        metavar="N",
        help="the seed for jammed links that name none (default: one made from the test's name)",
    )


@pytest.fixture
def jammed_link(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Callable[..., Tunnel]]:
    """Call it as you would `jamlink.tunnel`; the tunnel is open, and ends with the test."""
    from emulator import api

    tunnels: list[Tunnel] = request.node.stash.setdefault(_TUNNELS, [])

    def open_link(to: Any, scenario: Any = None, **options: Any) -> Tunnel:
        if scenario is not None and not isinstance(scenario, api.Scenario):
            scenario = api.Scenario.load(scenario)
        if scenario is None or "seed" not in scenario.tables.get("run", {}):
            seed = request.config.getoption("--jamlink-seed")
            from_name = zlib.crc32(request.node.nodeid.encode()) + len(tunnels)
            options.setdefault("seed", from_name if seed is None else seed)
        if "out" not in options:
            options["out"] = tmp_path_factory.mktemp("jamlink")
        tunnels.append(stack.enter_context(api.tunnel(to, scenario, **options)))
        return tunnels[-1]

    with contextlib.ExitStack() as stack:
        yield open_link
    if failures := [text for tunnel in tunnels for text in tunnel.result.summary["failures"]]:
        pytest.fail("; ".join(failures), pytrace=False)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed:
        for tunnel in item.stash.get(_TUNNELS, []):
            where = f"seed {tunnel.seed}, run directory {tunnel.directory}"
            report.sections.append(("jamlink", where))
    return report
