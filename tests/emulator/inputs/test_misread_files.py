"""Small files in the shapes that people really have, each simulated with its right result."""

from pathlib import Path

import pytest

import jamlink
from emulator.scenario.resolve import prepare
from tests.helpers import ROOT

CASES = ROOT / "tests/data/inputs"
PACKET_BYTES = 1250


def scenario(case, changes=None):
    return jamlink.Scenario.load(CASES / case / "scenario.toml").replace(changes or {})


def simulated(case, changes=None):
    return jamlink.simulate(scenario(case, changes), optimum_budget=0)


def notes(case):
    return list(prepare(scenario(case)).timeline.notes)


def delays_ms(result):
    """For each arrival, its delay to the nearest millisecond, or None if it was lost."""
    due = dict(zip(result.handovers["packet"], result.handovers["time"], strict=True))
    return [
        round(1000 * (due[number] - time)) if number in due else None
        for number, time in enumerate(result.arrivals["time"])
        if time < result.summary["duration_s"]
    ]


@pytest.mark.parametrize(
    ("case", "size"),
    [
        ("iperf3-parallel-ragged-ends", 1_500_000),
        ("iperf3-omitted", 2_000_000),
        ("iperf2-short-intervals", 200_000),
        ("iperf2-enhanced-csv", 1_000_000),
        ("iperf-sum-rows-only", 1_000_000),
        ("iperf3-json-stream", 1_500_000),
        ("nested-json", 200_000),
    ],
)
def test_the_link_carries_what_the_file_measured(case, size):
    assert size - PACKET_BYTES <= simulated(case).delivered_bytes <= size
    is_a_senders = case == "iperf3-omitted"
    assert ["a TCP sender" in note for note in notes(case)] == [True] * is_a_senders


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("ping-long-outage", [10, None, None, None, 50]),
        ("ping-stamped-lines", [10, 20, None, 40]),
        ("ping-no-replies", [None, None, None]),
    ],
)
def test_each_packet_meets_its_request(case, expected):
    assert delays_ms(simulated(case)) == expected


def test_a_translated_log_of_ping():
    each_request = {"arrivals.period": "201ms", "run.duration": "1s"}
    assert delays_ms(simulated("ping-translated", each_request)) == [10, 11, None, 13, None]
    assert notes("ping-translated") == []


@pytest.mark.parametrize(
    ("case", "note"),
    [
        ("iperf2-udp-sender", "a UDP sender reports what it sent, not what arrived"),
        ("ping-no-replies", "no request was answered"),
    ],
)
def test_a_doubtful_file_draws_a_warning(case, note):
    (only,) = notes(case)
    assert note in only


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("iperf2-dual-text", "the test ran in both directions"),
        ("iperf2-full-duplex", "the test ran in both directions"),
        ("ping-numbers-restart", "line 4: request 1 follows request 3, .* several runs of ping"),
        ("speedtest-error-line", "line 3: 'The test could not start' is not a row"),
        ("latency-of-ping", 'set columns.rtt = "pop_ping_latency_ms" to read it, or false'),
        ("irtt-text", r"not a format that jamlink reads; .*iperf and ping.*`time \(s\),rate"),
    ],
)
def test_a_refusal_names_the_cause(case, message):
    with pytest.raises(jamlink.InputError, match=message):
        simulated(case)


@pytest.mark.parametrize(("choice", "delay_ms"), [("pop_ping_latency_ms", 20), (False, 0)])
def test_either_advice_about_a_round_trip_works(choice, delay_ms):
    result = simulated("latency-of-ping", {"link.trace.columns.rtt": choice})
    assert delays_ms(result) == [delay_ms, delay_ms]


def test_the_advice_about_a_line_of_text_works():
    text = (CASES / "speedtest-error-line/speedtest.csv").read_text()
    Path("mended.csv").write_text(text.replace("The test", "#The test"))
    mended = simulated("speedtest-error-line", {"link.trace.path": "mended.csv"})
    assert delays_ms(mended) == [20, 20, 30]


@pytest.mark.parametrize(("case", "size"), [("radiotap-padding", 402), ("pktap", 300)])
@pytest.mark.parametrize("keys", [{}, {"arrivals.port": 53}], ids=["all", "by-port"])
def test_a_capture_counts_only_what_was_sent(case, size, keys):
    assert simulated(case, keys).delivered_bytes == size
