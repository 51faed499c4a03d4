"""The rule "Dependencies", against an independent model, and where it meets the other rules."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jamlink
from emulator.errors import InputError
from emulator.link.dependencies import Dependencies
from emulator.link.journal import Cause
from emulator.results.result import history_of
from emulator.scenario.resolve import prepare
from jamlink import IDLE, Scenario, simulate
from tests.helpers import ROOT, dependent_cases, play

CASES = [json.loads(line) for line in (ROOT / "tests/data/dependencies.jsonl").open()]


def scenario_of(arrivals, jams=(), policy="fifo", duration=100, **link):
    """An arrival is (time, length, after), and may have a deadline. Times are in microseconds."""
    rows = (
        f"{time}e-6,{length},{'' if after is None else after},{''.join(f'{x}e-6' for x in due)}\n"
        for time, length, after, *due in arrivals
    )
    Path("a.csv").write_text("time,length,after,deadline\n" + "".join(rows))
    Path("j.csv").write_text("time\n" + "".join(f"{time}e-6\n" for time in jams))
    return Scenario(
        link={"rate": "8Mbit/s", **link},
        run={"duration": f"{duration}us"},
        policy={"name": policy},
        arrivals={"kind": "csv", "path": "a.csv"},
        jams={"kind": "csv", "path": "j.csv"} if jams else None,
    )


def sent(result):
    return result.attempts["packet"][result.attempts["delivered"]].tolist()


def losses(result):
    return [(round(x["time"] * 1e6), x["packet"], x["cause"]) for x in result.losses]


@pytest.mark.parametrize("case", CASES)
def test_the_attempts_and_optimum_of_an_independent_model(case):
    link = {key: case[key] for key in ("lengths", "speedup", "retries")}
    for policy, expected in case["policies"].items():
        scenario = scenario_of(case["arrivals"], case["jams"], policy, case["duration"], **link)
        result = simulate(scenario)
        made = [[x["packet"], x["delivered"], round(x["end"] * 1e6, 3)] for x in result.attempts]
        assert made == expected["attempts"]
        assert result.summary["lost_packets"] == expected["lost"]
        assert result.optimum == case["optimum"]


@settings(max_examples=250)
@given(dependent_cases(), st.randoms(use_true_random=True))
def test_a_policy_sees_just_the_released_packets_and_what_waits_on_them(case, random):
    seen = []

    def erratic(queue):
        while True:
            packets = list(queue)
            seen.append((queue.now, {p.number: queue.bytes_waiting_on(p) for p in packets}))
            if not packets:
                yield IDLE
                continue
            assert packets == sorted(packets)
            assert queue.oldest() is packets[0]
            assert queue.most_awaited() is max(packets, key=queue.bytes_waiting_on)
            assert queue.bytes == sum(packet.length for packet in packets)
            yield random.choice([*packets, packets[0].length])

    result = play(case, code=erratic)
    history = history_of(result)
    if not case["arrivals"]:
        return
    arrivals, after = history.arrivals.tolist(), history.after.tolist()
    crossed = {packet: end for _, end, packet, *_ in history.deliveries.tolist()}
    lost = {packet: time for time, packet, *_ in history.losses.tolist()}
    assert len(lost) == len(history.losses)
    assert not lost.keys() & crossed.keys()
    for now, found in seen:
        root, expected = {}, {}
        for packet, (time, length) in enumerate(arrivals):
            if time <= now < (crossed | lost).get(packet, now + 1):
                if after[packet] == -1 or crossed.get(after[packet], now + 1) <= now:
                    root[packet], expected[packet] = packet, 0
                else:
                    root[packet] = root[after[packet]]
                    expected[root[packet]] += length
        assert found == expected
    for time, packet, _, cause in history.losses.tolist():
        if cause == Cause.DEPENDENCY:
            failed_at = 0 if after[packet] == -2 else lost[after[packet]]
            assert time == max(failed_at, arrivals[packet][0])
    assert all(n in lost for n, parent in enumerate(after) if parent in lost or parent == -2)


def test_a_released_packet_keeps_its_place_among_those_of_its_length():
    arrivals = [(0, 5, None), (0, 9, None), (1, 9, 0), (2, 9, None)]
    assert sent(simulate(scenario_of(arrivals, policy="shortest-first"))) == [0, 1, 2, 3]


def test_the_sender_hears_nothing_of_a_packet_that_arrives_and_expires_unseen():
    turns = []

    def patient(queue):
        outcome = yield jamlink.idle_until(queue.timebase.parse("50us"))
        while True:
            turns.append((queue.now // queue.timebase.per_byte, outcome.gone))
            outcome = yield queue.oldest() if queue else IDLE

    # Packet 1 expires while the sender idles, and packet 3 while its parent is in flight.
    arrivals = [(0, 10, None), (5, 10, 0, 20), (6, 10, 1), (7, 10, 0, 58)]
    result = simulate(scenario_of(arrivals), policy=patient)
    assert losses(result) == [(15, 1, "expired"), (15, 2, "dependency"), (55, 3, "expired")]
    assert turns == [(50, False), (60, False)]


def test_a_parent_that_crosses_too_late_takes_its_child_with_it():
    scenario = scenario_of([(0, 10, None, 15), (0, 10, 0)])
    result = simulate(scenario.replace({"change": [{"at": "1us", "rate": "4Mbit/s"}]}))
    assert losses(result) == [(19, 0, "expired"), (19, 1, "dependency")]


def test_a_parent_that_codel_drops_takes_its_child_with_it():
    pairs = [row for n in range(0, 400, 2) for row in ((0, 1000, None), (0, 1000, n))]
    result = simulate(scenario_of(pairs, duration=500_000, aqm="codel"))
    causes = {packet: cause for _, packet, cause in losses(result)}
    parents = [packet for packet in causes if packet % 2 == 0]
    assert parents
    assert all((causes[n], causes[n + 1]) == ("aqm", "dependency") for n in parents)


def test_a_loss_on_the_path_is_after_the_link_and_harms_no_child():
    result = simulate(scenario_of([(0, 10, None), (0, 10, 0)], loss=[1]))
    assert (sent(result), result.summary["lost_by_cause"]) == ([0, 1], {"path": 1})


@pytest.mark.parametrize("limit", [2, "20B"])
def test_unseen_packets_take_room_and_a_dropped_parent_replays(limit):
    arrivals = [(0, 10, None), (1, 10, 0), (2, 10, None), (3, 10, 2), (30, 10, 3), (31, 10, 1)]
    result = simulate(scenario_of(arrivals, queue_limit=limit), out="run")
    counts = [result.summary[f"{x}_packets"] for x in ("arrived", "dropped", "lost", "queued")]
    assert (counts, result.summary["lost_by_cause"]) == ([5, 1, 2, 0], {"dependency": 2})
    assert (sent(result), result.optimum) == ([0, 1, 4], 30)
    rows = Path("run/arrivals.csv").read_text().split()
    assert [row.split(",")[-1] for row in rows] == ["after", "", "0", "dropped", "2", "1"]
    assert jamlink.load_run("run").arrivals["after"].tolist() == [-1, 0, -2, 2, 1]
    assert_replays(result)


def assert_replays(result):
    shutil.move(result.directory, "moved")
    simulate("moved", out="replay", optimum_budget=0)
    for name in ("arrivals.csv", "attempts.csv", "losses.csv"):
        assert Path("replay", name).read_text() == Path("moved", name).read_text()


def test_a_run_with_dependencies_has_format_3_and_no_guarantee():
    plain = simulate(scenario_of([(0, 10, None), (0, 20, None)], policy="greedy")).summary
    summary = simulate(scenario_of([(0, 10, None), (0, 20, 0)], policy="greedy")).summary
    assert (plain["format"], plain["guarantee"]["fraction"]) == (1, "1/2")
    assert (summary["format"], summary["guarantee"]) == (3, None)


def test_each_lap_of_a_loop_names_its_own_packets_and_a_parent_before_the_run_has_crossed():
    scenario = scenario_of([(0, 1, None), (10, 1, 0), (20, 1, 1)], duration=70)
    result = simulate(scenario.replace({"arrivals.loop": "30us", "arrivals.shift": "-5us"}))
    assert result.arrivals["after"].tolist() == [-1, 0, -1, 2, 3, -1, 5]


def test_the_packets_of_an_adversary_leave_a_source_its_own_numbers():
    Path("mine.py").write_text(
        "import jamlink\n"
        "class Noise(jamlink.Adversary):\n"
        "    def __init__(self, link):\n"
        "        link.arrive(1, 10, count=2)\n"
    )
    scenario = scenario_of([(0, 10, None), (1, 10, 0), (2, 10, 1)])
    result = simulate(scenario.replace({"adversary.name": "mine.py:Noise"}), out="run")
    assert result.arrivals["after"].tolist() == [-1, -1, -1, 0, 3]
    assert_replays(result)


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ((1, 10, 1), "packet 1 cannot come after itself"),
        ((1, 10, 2), "after packet 2, which is later"),
        ((1, 10, 3), "after packet 3, which does not exist"),
        ((1, 10, -1), "after packet -1, which does not exist"),
        ((1, 10, 0.5), "whole"),
        ((1, 10, "first"), "first"),
        ((0, 10, 0), "sort the rows"),
    ],
)
def test_a_bad_reference_is_refused_with_its_line(row, problem):
    with pytest.raises(InputError, match=f"a.csv, line 3.*{problem}"):
        prepare(scenario_of([(1, 10, None), row, (2, 10, None)]))


@pytest.mark.parametrize("heading", ["retry_after", "later", "queue after"])
def test_a_heading_that_only_resembles_after_is_ignored_as_before(heading):
    scenario = scenario_of([])
    Path("a.csv").write_text(f"time,length,{heading}\n0,10,7\n")
    assert simulate(scenario).delivered_bytes == 10


def own(*events):
    Path("mine.py").write_text(f"def mine(context):\n    yield from {events}\n")
    return scenario_of([]).replace({"arrivals": {"kind": "mine.py:mine"}})


def test_a_users_source_names_packets_by_number():
    events = (0, 1), (0, 2, None, 0, None), (0, 3, None, 0, 0), (0, 4, 9000, 1), (0, 5, 9000, 2, 3)
    table = simulate(own(*events)).arrivals
    assert table[["priority", "after"]].tolist() == [(0, -1), (0, -1), (0, 0), (1, -1), (2, 3)]
    with pytest.raises(InputError, match=r"(?s)packet 1 cannot come after itself.*line 2"):
        prepare(own((0, 1), (0, 1, None, 0, 1)))


PARENT_OF = {
    "chain": lambda n: n - 1,
    "lost chain": lambda n: n - 1,
    "leaves first": lambda n: n - 2 + n % 2,
    "leaves last": lambda n: max(n - 3 + n % 2, 0),
}


@pytest.mark.parametrize("shape", PARENT_OF)
def test_the_work_for_a_packet_does_not_grow_with_the_depth_of_its_tree(shape):
    def lines_run(count):
        parents = [None, *map(PARENT_OF[shape], range(1, count))]
        arrivals = [(0, 2, parent) for parent in parents]
        scenario = scenario_of(arrivals, [1] * ("lost" in shape), duration=2 * count, retries=0)
        lines, files, before = 0, Dependencies.hold.__code__.co_filename, sys.gettrace()

        def trace(frame, *_):
            nonlocal lines
            lines += frame.f_code.co_filename == files
            return trace

        sys.settrace(trace)
        try:
            assert simulate(scenario, optimum_budget=0).summary["queued_packets"] == 0
        finally:
            sys.settrace(before)
        return lines

    assert lines_run(1200) < 4.1 * lines_run(300)


def test_a_video_has_key_frames_and_temporal_layers():
    keys = {"key_every": 6, "key_bytes": 25, "frame_bytes": 10, "layers": 3, "length": 10}
    arrivals = {"kind": "video", "period": "10us", **keys}
    table = simulate(scenario_of([], duration=75).replace({"arrivals": arrivals})).arrivals
    assert table["length"].tolist() == [10, 10, 5, 10, 10, 10, 10, 10, 10, 10, 5, 10]
    assert table["after"].tolist() == [-1, 0, 1, 2, 2, 4, 2, 6, -1, 8, 9, 10]
    assert table["priority"].tolist() == [2, 2, 2, 0, 1, 0, 2, 0, 2, 2, 2, 0]
