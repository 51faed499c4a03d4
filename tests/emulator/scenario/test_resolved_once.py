"""A scenario is typed once on its way into a run, and its trace is read once."""

import hashlib
import pickle
import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import pytest

import jamlink
from emulator.inputs.traces.trace import Trace
from emulator.inputs.traces.trace_reader import read_trace
from emulator.report.series import Series
from emulator.results.overview import heading_lines, side_by_side
from emulator.runs.defaults import prepare_network
from emulator.scenario import trace_table
from emulator.scenario.link_table import read_link
from emulator.scenario.resolve import prepare
from tests.helpers import busy

STEPS = {
    read_link.__code__: "typed",
    hashlib.file_digest.__code__: "hashed",
    read_trace.__code__: "parsed",
    Trace.spreads.func.__code__: "averaged",
}
TRACED = {"link.rate": None, "link.trace": "rates", "change": [{"at": "1ms", "loss": "1%"}]}


@pytest.fixture(autouse=True)
def _a_trace_that_is_new(_own_folder, monkeypatch):
    monkeypatch.setattr(trace_table, "_recently_read", {})
    Path("rates").write_text("1\n2\n")


@contextmanager
def counting():
    counts = Counter()

    def note(frame, event, _):
        if event == "call" and frame.f_code in STEPS:
            counts[STEPS[frame.f_code]] += 1

    earlier = sys.getprofile()
    sys.setprofile(note)
    try:
        yield counts
    finally:
        sys.setprofile(earlier)


def show(result):
    return heading_lines(result), side_by_side(result), Series(result).changes(0, 1)


def test_a_network_types_each_direction_once():
    with counting() as counts:
        prepare_network(None, {"trace": "rates", "delay": "5ms", "at": ["1s:loss=1%"]}, {})
    assert counts == {"typed": 2, "hashed": 1, "parsed": 1, "averaged": 1}


def test_a_simulation_and_its_summary_share_what_was_typed():
    with counting() as counts:
        show(jamlink.simulate(busy(TRACED), out="run", optimum_budget=0))
    assert counts == {"typed": 1, "hashed": 1, "parsed": 1, "averaged": 1}


def test_a_saved_run_is_typed_once_and_only_when_that_is_needed():
    simulated = jamlink.simulate(busy(TRACED), out="run", optimum_budget=0)
    Path("rates").unlink()
    with counting() as counts:
        loaded = jamlink.load_run("run")
        assert loaded.ok
        assert not counts
        shown = show(loaded)
    assert counts == {"typed": 1, "hashed": 1}  # its copy of the trace is known by its content
    assert shown == show(simulated)


def test_the_scenarios_of_a_study_share_a_trace_until_it_is_edited():
    with counting() as counts:
        rates = [prepare(busy(TRACED | {"run.seed": seed})).timebase.rate for seed in (1, 2)]
        Path("rates").write_text("2\n4\n")
        rates.append(prepare(busy(TRACED)).timebase.rate)
    assert (counts["parsed"], counts["averaged"]) == (2, 2)
    assert rates[0] == rates[1] > rates[2]


def test_a_result_can_be_pickled_with_what_was_typed():
    result = jamlink.simulate(busy(TRACED), optimum_budget=0)
    assert show(pickle.loads(pickle.dumps(result))) == show(result)


@pytest.mark.parametrize("options", [{}, {"return_rate": "100Mbit/s"}, {"return_queue_limit": 5}])
def test_a_networks_default_queues_are_those_that_the_jammer_resolves(options):
    ours = prepare_network(None, {"rate": "50Mbit/s", "delay": "20ms"} | options, {})
    theirs = prepare(ours.scenario, tunnel=True)
    assert ours.rules.queue_limit.packets == 584  # 140 ms of packets of 1,500 bytes
    for one, other in zip(ours.directions, theirs.directions, strict=True):
        assert (one.rules, one.scenario.tables) == (other.rules, other.scenario.tables)
