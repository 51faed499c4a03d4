"""Signal, Mahimahi and throughput traces."""

import socket
from pathlib import Path

import pytest

from emulator.scenario.resolve import prepare
from jamlink import InputError, Scenario, tunnel
from tests.emulator.inputs.tables import jams, notes

SWEEP = "".join(
    f"2030-01-01, 10:00:0{second}, 433000000, 434000000, 500000.00, 8, {dbm}, -96.0\n"
    for second, dbm in enumerate([-95.5, -60.5, -95.0])
)
PENSIEVE = "0.0\t3.5\n2.0\t0.25\n4.0\t0.5\n6.0\t1.0\n8.0\t0.75\n"
OBOE = "7.0 4000.5\n900.0 4000.5\n1000.0 300.25\n4000.0 300.25\n4100.0 200.0\n6000.0 200.0\n"


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("time,rssi\n0,-95\n1,-95\n1,-95\n2,-95\n7,-60\n8,-95\n", {"period": "1s"}, [(7, 8)]),
        ("time,rssi\n0,-95\n1,-60\n4,-95\n5,-60\n", {}, [(1, 4), (5, 6)]),
        ("time,rssi\n0,-95\n1,-60\n4,-95\n5,-60\n", {"period": "1s"}, [(1, 2), (5, 6)]),
        ("time,rssi\n0,-60\n1.1,-60\n2,-95\n", {"period": "1s"}, [(0, 2)]),
        ("time,rssi\n0,-60\n0,-95\n1,-95\n1,-95\n", {}, [(0, 1)]),
        ("time,rssi\n0,-95\n0,-60\n1,-95\n1,-95\n", {"period": "0.5s"}, [(0.5, 1)]),
        ("timestamp,rssi\n1700000000,-95\n1700000001,-60\n", {"period": "1s"}, [(1, 2)]),
        ("0 -95\n3 -60\n4 -95\n", {}, [(3, 4)]),
        ("time,rssi\n0,-95\n9,-60\n", {"period": "1s", "columns": {"time": False}}, [(1, 2)]),
        ("n,RSSI\n0,-95\n1,-\n2,-60\n3,-95\n", {"period": "1s"}, [(2, 3)]),
        ("n,RSSI\n0,-60\n1,\n2,-60\n", {"period": "1s"}, [(0, 1), (2, 3)]),
        ("-\nNaN\n-60\n", {"period": "1s"}, [(2, 3)]),
        ("time,signal,noise\n0,-50,-95\n1,-51,-60\n", {"columns": {"signal": "noise"}}, [(1, 2)]),
        (
            "timestamp,channel,wifi_rssi\n2030-01-01 10:00:00,6,-95\n2030-01-01 10:00:01,6,-60\n",
            {"columns": {"signal": "wifi_rssi"}},
            [(1, 2)],
        ),
        (SWEEP, {"columns": {"signal": 7}}, [(1, 2)]),
        (SWEEP, {"columns": {"time": 1, "signal": 7}, "period": "1s"}, [(1, 2)]),
    ],
)
def test_signal(content, keys, expected):
    assert jams(content, "signal", threshold=-80, **keys) == expected


def test_signal_notes_what_is_missing():
    keys = {"kind": "signal", "threshold": -80, "period": "1s"}
    assert "1 of 3 readings missing, the first on line 2" in notes("-95\n-\n-60\n", **keys)
    assert "write NaN for a missing reading" in notes("-95\n\n-60\n", **keys)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("time,signal,noise\n0,-50,-95\n", {}, "signal could be 'signal' or 'noise'"),
        ("timestamp,channel,wifi_rssi\n0,6,-95\n", {}, "columns timestamp, channel, wifi_rssi"),
        (SWEEP, {}, "8 columns and no header"),
        ("-95\n-60\n", {}, "jams.period: missing"),
        ("time,rssi\n0,-95\n1,-60\n", {"period": "1ms"}, "1 s apart, but period is 1 ms"),
        ("when,rssi\n10:00:00,-95\n", {"period": "1s"}, "'when' could be time"),
        ("seconds,rssi\n0,-95\n", {"period": "1s"}, "'seconds' could be time"),
        ("6,-95\n6,-60\n", {}, "do not advance"),
        ("time,signal\n0,70\n1,55\n", {}, "do not look like dBm"),
        ("time,power (mW)\n0,0.1\n", {}, "unknown unit 'mW'"),
    ],
)
def test_signal_refuses(content, keys, message):
    with pytest.raises(InputError, match=message):
        jams(content, "signal", threshold=-80, **keys)


def test_mahimahi_is_jammed_until_its_first_stamp():
    trace = "".join(f"{ms}\n" for ms in range(600, 1001, 50))
    assert jams(trace, "mahimahi", gap="100ms") == [(0, 0.6)]
    assert jams(trace, "mahimahi", gap="100ms", loop=True)[:2] == [(0, 0.6), (1.001, 1.6)]
    assert jams(trace, "mahimahi", gap="100ms", loop="2s")[:2] == [(0, 0.6), (2, 2.6)]
    assert jams(trace, "mahimahi", gap="100ms", loop=True, shift="-0.5s")[0] == (0, 0.1)


def test_mahimahi_begins_at_zero():
    trace = "".join(f"{ms}\n" for ms in [*range(0, 20_001, 50), 25_000])
    said = notes(trace, kind="mahimahi", gap="100ms")
    assert "the run ends before the first of its jams, at 20 s" in said
    assert "begins" not in said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PENSIEVE, '2 columns and no header.*kind = "throughput"'),
        ("time,rate\n0,3\n", "looks like a rate"),
        ("0.5\n", "whole milliseconds"),
    ],
)
def test_mahimahi_refuses(content, message):
    with pytest.raises(InputError, match=message):
        jams(content, "mahimahi", gap="100ms")


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        (PENSIEVE, {"unit": "Mbit/s"}, [(2, 6), (8, 10)]),
        (PENSIEVE, {"unit": "MB/s"}, []),
        (OBOE, {"unit": "kbps", "scale": 0.001}, [(1, 6)]),
        ("time_ms rate_kbps\n" + OBOE, {}, [(1, 6)]),
        ("Time,Throughput (Mbit/s)\n0,2\n1,0\n2,NaN\n3,2\n", {}, [(1, 2)]),
        ("time,bandwidth_bytes_per_sec\n0,125000\n1,124999\n", {}, [(1, 2)]),
        ("time,Mbps\n0,2\n1,0.5\n", {}, [(1, 2)]),
        ("time,RATE_MBPS\n0,2\n1,0.5\n", {"unit": "Mbit/s"}, [(1, 2)]),
        ("time,rx_kbit_s\n0,2000\n1,500\n", {"columns": {"rate": 2}}, [(1, 2)]),
    ],
)
def test_throughput(content, keys, expected):
    assert jams(content, "throughput", threshold="1Mbit/s", **keys) == expected


def test_throughput_loops():
    looped = jams(PENSIEVE, "throughput", threshold="1Mbit/s", unit="Mbit/s", loop=True)
    assert looped[2:4] == [(12, 16), (18, 20)]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (PENSIEVE, {}, "jams.unit: missing"),
        (PENSIEVE, {"unit": "ms"}, "jams.unit: 'ms' is not a clear unit of rate"),
        (OBOE, {"unit": "kbit/s"}, "Oboe trace.*scale = 0.001"),
        ("time,rate_kbps\n0,1\n1,1\n", {"unit": "Mbit/s"}, "contradicts the heading"),
        ("time,RATE_MBPS\n0,1\n1,1\n", {}, "'RATE_MBPS' could mean bits or bytes; set unit"),
        ("0 1\n1 -1\n", {"unit": "Mbit/s"}, "line 2, rate: '-1' is negative"),
    ],
)
def test_throughput_refuses(content, keys, message):
    with pytest.raises(InputError, match=message):
        jams(content, "throughput", threshold="1Mbit/s", **keys)


def test_a_weak_signal_can_jam():
    content = "time,signal\n0,-71\n1,-110\n2,-118\n3,-120\n4,NaN\n5,-72\n"
    assert jams(content, "signal", threshold=-110, below=True) == [(2, 4)]


def test_a_warning_gives_scaled_times():
    keys = {"kind": "throughput", "threshold": "1Mbit/s", "unit": "Mbit/s", "scale": 0.001}
    assert "for the 40 s" in notes("0 5\n1000 5\n2000 0\n42000 5\n43000 6\n", **keys)
    keys = {"kind": "signal", "threshold": -80, "period": "1s", "scale": 2}
    assert "6 s apart, but period is 2 s, after scale" in notes("0 -95\n3 -60\n", **keys)


@pytest.mark.parametrize(
    ("content", "keys", "count"),
    [
        ("1360 0.2\n1365 2.5\n", {"kind": "throughput", "threshold": "1Mbit/s", "unit": "Mbps"}, 1),
        ("1360000\n1360001\n", {"kind": "mahimahi", "gap": "1s"}, 1),
        ("time\n1360\n", {"kind": "csv"}, 1),
        ("time\n20\n", {"kind": "csv"}, 0),
    ],
)
def test_a_late_start_is_pointed_out_in_a_run_with_no_duration(content, keys, count):
    Path("late").write_text(content)
    scenario = Scenario(link={"rate": "1Mbit/s"}, jams={"path": "late", **keys})
    said = prepare(scenario, tunnel=True).notes
    assert sum('move it by "-1360s" with jams.shift' in note for note in said) == len(said) == count


def test_a_tunnel_warns_of_its_files_when_it_opens(capsys):
    Path("late").write_text("time\n1360\n")
    scenario = Scenario(link={"rate": "1Mbit/s"}, jams={"kind": "csv", "path": "late"})
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        with tunnel(f"127.0.0.1:{server.getsockname()[1]}", scenario=scenario):
            assert capsys.readouterr().err.count("warning: late begins at") == 1
