"""A changing rate, against an independent model, Mahimahi's own queue, and brute force."""

import itertools
import json
import math
import tracemalloc
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jamlink
from jamlink import Scenario, simulate
from tests.helpers import ROOT, busy

RATES, MAHIMAHI = (
    [json.loads(line) for line in (ROOT / f"tests/data/{name}.jsonl").open()]
    for name in ("rates", "mahimahi")
)


def scenario_of(case, policy="fifo", **link):
    """Times are in microseconds, and rates in Mbit/s. An arrival may have a deadline."""
    rows = (f"{a[0]}e-6,{a[1]},{f'{a[2]}e-6' if a[2] else ''}\n" for a in case["arrivals"])
    Path("arrivals.csv").write_text("time,length,deadline\n" + "".join(rows))
    Path("jams.csv").write_text("time\n" + "".join(f"{time}e-6\n" for time in case["jams"]))
    given = {key: case.get(key) for key in ("lengths", "speedup", "retries")}
    return Scenario(
        link={"rate": "8Mbit/s", **given, **link},
        run={"duration": f"{case['duration']}us"},
        policy={"name": policy},
        arrivals={"kind": "csv", "path": "arrivals.csv"},
        jams={"kind": "csv", "path": "jams.csv"} if case["jams"] else None,
        change=[{"at": f"{time}us", "rate": f"{rate}Mbit/s"} for time, rate in case["rates"]],
    )


@pytest.mark.parametrize("case", RATES)
def test_the_attempts_and_optimum_of_an_independent_model(case):
    for policy, expected in case["policies"].items():
        result = simulate(scenario_of(case, policy))
        made, wanted = result.attempts, np.array(expected["attempts"]).reshape(-1, 3)
        assert made[["packet", "delivered"]].tolist() == list(map(tuple, wanted[:, :2]))
        assert made["end"] * 1e6 == pytest.approx(wanted[:, 2], abs=0.0016)
        assert result.summary["lost_packets"] == expected["lost"]
        assert result.optimum == case["optimum"]


def mahimahi(stamps, arrivals, duration, **changes):
    Path("trace").write_text("".join(f"{stamp}\n" for stamp in stamps))
    Path("a.csv").write_text("time,length\n" + "".join(f"{t}e-3,{n}\n" for t, n in arrivals))
    arrivals = {"kind": "csv", "path": "a.csv"}
    tables = {"link": {"trace": "trace"}, "run": {"duration": duration}, "arrivals": arrivals}
    return Scenario(**tables, policy={"name": "fifo"}).replace(changes)


@pytest.mark.parametrize("case", MAHIMAHI)
def test_packets_leave_in_the_millisecond_in_which_they_leave_mahimahi(case):
    scenario = mahimahi(case["trace"], case["arrivals"], f"{case['duration']}ms")
    ends = simulate(scenario, optimum_budget=0).attempts["end"]
    assert np.ceil(np.round(ends * 1e3, 9)).tolist() == case["departures"]


def test_rounding_never_adds_up_so_packets_that_fill_a_burst_all_cross_in_it():
    # Seven stamps carry 10,528 bytes in one millisecond, and none of these ends on a tick.
    result = simulate(mahimahi([100] * 7, [(0, 47)] * 225, "150ms"))
    assert result.summary["delivered_packets"] == 224
    assert (result.attempts["end"][-1], result.optimum) == (0.1, 224 * 47)


def carried(rates, time):
    spans = itertools.pairwise([(0, 8), *rates, (math.inf, 0)])
    return sum(Fraction(rate, 8) * max(min(b, time) - a, 0) for (a, rate), (b, _) in spans)


def brute_force(case):
    """Tries every order of every subset, each packet as early as it can go, in bytes carried."""
    jams = [carried(case["rates"], time) for time in case["jams"]]

    def best(free, left):
        found = 0
        for packet in left:
            time, length, allowed = case["arrivals"][packet]
            start = max(free, carried(case["rates"], time))
            for jam in jams:
                start = jam if start < jam < start + length else start
            due = min(time + (allowed or math.inf), case["duration"])
            if start + length <= carried(case["rates"], due):
                found = max(found, length + best(start + length, left - {packet}))
        return found

    return best(0, frozenset(range(len(case["arrivals"]))))


times = st.integers(0, 40)
arrivals = st.tuples(times, st.sampled_from([2, 3, 7]), st.sampled_from([None, None, 6, 15]))
small_cases = st.fixed_dictionaries(
    {
        "duration": st.integers(5, 40),
        "speedup": st.sampled_from([1, 2]),
        "rates": st.lists(st.tuples(times, st.sampled_from([0, 3, 8, 19])), min_size=1, max_size=5),
        "arrivals": st.lists(arrivals, min_size=1, max_size=6),
        "jams": st.lists(times, max_size=4).map(sorted),
    }
)


@settings(max_examples=150)
@given(small_cases)
def test_the_optimum_is_that_of_brute_force_and_its_schedule_fits_the_real_link(case):
    for key in ("rates", "arrivals"):
        case[key].sort(key=lambda row: row[0])
    result = simulate(scenario_of(case))
    assert result.optimum == brute_force(case)
    for start, end, packet, length, _ in result.optimum_schedule.tolist():
        start, end = round(start * 1e6, 6), round(end * 1e6, 6)
        assert case["arrivals"][packet][0] <= start <= end <= case["duration"]
        room = carried(case["rates"], end) - carried(case["rates"], start)
        assert room == pytest.approx(length, abs=0.01)
        assert not any(start + 0.002 < jam < end - 0.002 for jam in case["jams"])


def test_an_attempt_that_a_slower_rate_makes_late_counts_as_expired():
    case = {
        "duration": 999,
        "rates": [(50, 4)],
        "jams": [],
        "arrivals": [(0, 100, 120), (0, 10, 0)],
    }
    simulate(scenario_of(case), out="run")
    result = jamlink.load_run("run")
    assert result.attempts[["end", "delivered"]].tolist() == [(150e-6, False), (170e-6, True)]
    assert result.losses.tolist() == [(150e-6, 0, 100, True, "expired")]
    counts = [result.summary[key] for key in ("expired_packets", "jammed_attempts", "queued_bytes")]
    assert counts == [1, 0, 0]


def test_with_only_a_trace_a_deadline_reckons_with_no_sending_time():
    # The mean rate would need 10 ms for the packet, but it comes just before the burst.
    scenario = mahimahi([10], [(9, 1504)], "20ms", **{"link.deadline": "1ms"})
    assert simulate(scenario).summary["delivered_packets"] == 1
    assert simulate(scenario.replace({"link.rate": "1.2Mbit/s"})).summary["expired_packets"] == 1


@pytest.mark.parametrize(
    ("feedback", "next_start"), [("deferred", 160), ("70us", 90), ("1ms", 160)]
)
def test_late_feedback_comes_by_the_end_that_the_attempt_would_have_had(feedback, next_start):
    case = {"duration": 999, "rates": [(40, 4)], "jams": [20], "arrivals": [(0, 100, None)]}
    result = simulate(scenario_of(case, feedback=feedback))
    assert result.attempts["start"][1] == pytest.approx(next_start * 1e-6)


def test_a_policy_sees_the_rate_of_its_own_moment():
    seen = []

    @jamlink.policy()
    def noting(queue):
        while True:
            seen.append((queue.now, queue.rate))
            yield queue.oldest() if queue else jamlink.IDLE

    case = {"duration": 99, "rates": [(10, 4), (31, 1)], "jams": [], "arrivals": [(0, 20, None)]}
    simulate(scenario_of(case), policy=noting)
    assert seen == [(0, 8_000_000), (30_000, 4_000_000)]


def test_a_guarantee_is_stated_only_where_it_still_holds():
    Path("mine.py").write_text(
        "import jamlink\nfrom fractions import Fraction\n"
        "@jamlink.policy(guarantee=lambda *_: jamlink.Guarantee(Fraction(1, 9)))\n"
        "def mine(queue):\n    while True:\n        yield jamlink.IDLE\n"
    )

    def stated(changes, policy=None):
        scenario = busy({"run.duration": "5ms"} | changes)
        return simulate(scenario, policy=policy, optimum_budget=0).summary["guarantee"] is not None

    slower = {"change": [{"at": "1ms", "rate": "1Mbit/s"}]}
    assert [stated(slower), stated({"link.loss": "5%"}), stated({}, "mine.py:mine")] == [True] * 3
    assert [stated(slower, "mine.py:mine"), stated({"link.aqm": "codel"})] == [False] * 2


def test_a_saturated_link_stays_full_when_its_rate_rises():
    faster = {"change": [{"at": "10ms", "rate": "80Mbit/s"}], "arrivals": {"kind": "saturated"}}
    result = simulate(busy(faster | {"jams": None, "run.duration": "20ms"}), optimum_budget=0)
    assert 110_000 - 3200 < result.delivered_bytes <= 110_000


def test_a_trace_that_repeats_costs_no_more_memory():
    def peak(seconds):
        scenario = mahimahi([1, 3], [(0, 100), (seconds * 1000 - 5, 100)], f"{seconds}s")
        tracemalloc.start()
        assert simulate(scenario, optimum_budget=0).optimum == 200
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(1)
    assert peak(20) < peak(1) + 100_000  # its 20,000 steps would take 2 MB


def test_a_trace_sets_only_what_it_has_and_can_stop_repeating():
    Path("log.csv").write_text("time,rtt_ms,loss_%\n0,20,0\n1,60,0\n2,60,100\n3,100,0\n")
    periodic = {"kind": "periodic", "period": "1s", "start": "0.5s", "lengths": [200]}
    scenario = busy(
        {"jams": None, "arrivals": periodic, "run.duration": "6s", "policy.name": "fifo"}
    )

    def delays(**keys):
        result = simulate(scenario.replace({"link.trace": {"path": "log.csv", **keys}}))
        sent = result.attempts["end"][result.handovers["packet"]]
        return np.round((result.handovers["time"] - sent) * 1e3).tolist()

    assert delays() == [10, 30, 50, 10, 30]
    assert delays(loop=False) == [10, 30, 50, 50, 50]
    assert delays(sets=["loss"]) == [0] * 5


@pytest.mark.parametrize(
    ("second", "jams", "end_ns"), [("0", [], 8000), ("5.334", [], 8001), ("0", ["5.334"], 8001)]
)
def test_an_attempt_starts_within_a_tick_only_if_it_was_ready_by_then(second, jams, end_ns):
    # At 3 Mbit/s, two bytes take 5,333⅓ ns, and the next byte 2,666⅔ ns.
    case = {
        "duration": 99,
        "rates": [(0, 3)],
        "jams": jams,
        "arrivals": [(0, 2, 0), (second, 1, 0)],
    }
    assert round(simulate(scenario_of(case)).attempts["end"][1] * 1e9) == end_ns
