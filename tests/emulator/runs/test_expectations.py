"""A saved scenario leaves out the expectations that a replay cannot meet. The run must not."""

import socket
from pathlib import Path

import pytest

import jamlink
from emulator.runs.assess import assess
from tests.helpers import busy, download


@pytest.mark.parametrize("out", [None, "run"])
def test_a_return_links_drops_are_judged_whether_or_not_the_run_is_saved(out):
    result = download({"return.expect.dropped_packets": 0}, out=out, optimum_budget=0)
    [failure] = result.summary["failures"]
    assert failure == "return link: expected dropped_packets at most 0, but it is 2"


def test_a_later_search_for_the_optimum_keeps_the_failures_that_it_cannot_judge():
    wanted = {"return.expect.dropped_packets": 0, "return.expect.arrived_packets": 0}
    failures = download(wanted, out="run", optimum_budget=0).summary["failures"]
    assert len(failures) == 2
    for _ in range(2):
        assess(jamlink.load_run("run"), budget_s=0)
    assert sorted(jamlink.load_run("run").summary["failures"]) == sorted(failures)


def test_a_failure_goes_when_the_saved_limit_is_raised():
    wanted = {"link.queue_limit": 1, "expect.dropped_packets": {"max": 0}}
    assert not jamlink.simulate(busy(wanted), out="run", optimum_budget=0).ok
    saved = Path("run/scenario.toml")
    saved.write_text(saved.read_text().replace("max = 0", "max = 1000000"))
    assert assess(jamlink.load_run("run"), budget_s=0).ok


def test_a_live_run_of_arrivals_from_a_file_is_judged_on_its_padding():
    Path("sent.csv").write_text("time,length\n0,150\n")
    arrivals = {"kind": "csv", "path": "sent.csv"}
    scenario = busy({"arrivals": arrivals, "run.duration": "10ms", "expect.padding_bytes": 0})
    result = jamlink.run(scenario, optimum_budget=0)
    assert result.summary["failures"] == ["expected padding_bytes at most 0, but it is 50"]


def test_a_tunnel_is_judged_on_its_drops():
    wanted = {"dropped_packets": {"min": 1}}
    scenario = busy({"expect": wanted, "return.expect": wanted, "jams": None})
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        with jamlink.tunnel(server.getsockname(), scenario) as unused:
            pass
    failure = "expected dropped_packets at least 1, but it is 0"
    assert unused.result.summary["failures"] == [failure, f"return link: {failure}"]
