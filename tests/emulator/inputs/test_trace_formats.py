"""Every format of trace, as steps of rate, delay and loss."""

import gzip
import json
from fractions import Fraction
from pathlib import Path

import pytest

from emulator.errors import BadKeyError, InputError
from emulator.inputs.traces.trace_reader import read_trace
from emulator.link.timebase import Timebase
from emulator.scenario.keys import bind
from tests.emulator.inputs.tables import jams

M = 10**6
STAMP = 1504 * 8 * 1000
LOG = "1000 250000 1000\n2000 250000 1000\n12000 200000 10000\n13000 250000 1000\n"
STEPS = json.dumps(
    [
        {"duration_ms": ms, "bandwidth_kbps": rate, "latency_ms": 20}
        for ms, rate in [(500, 5000), (1500, 0), (1000, 9000)]
    ]
)


def trace(content, **keys):
    Path("trace").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_trace(Path("trace"), **bind(read_trace, keys, Timebase(Fraction(M))))


def steps(content, **keys):
    """Each step's second, with its bit/s, delay in ms and loss if it has them; then the period."""
    found = trace(content, **keys)
    delay = None if found.delay_ns is None else found.delay_ns / M
    columns = [c.tolist() for c in (found.rate_bps, delay, found.loss) if c is not None]
    return [*zip((found.times_ns / 10**9).tolist(), *columns, strict=True), found.period_ns / 10**9]


def iperf3_json(*rates, **more):
    sums = [{"start": n, "end": n + 1, "bits_per_second": r, **more} for n, r in enumerate(rates)]
    return json.dumps({"start": {"version": "iperf 3.12"}, "intervals": [{"sum": s} for s in sums]})


def iperf_text(*rows):
    lines = [f"[{id_:>3}]   {span}   sec   122 KBytes  {rest}\n" for id_, span, rest in rows]
    return "[ ID] Interval           Transfer     Bitrate\n" + "".join(lines)


def iperf_csv(*rows):
    line = "20300101105957,192.0.2.1,4000{0},192.0.2.2,5001,{0},{1},125000,{2}\n"
    return "".join(line.format(*row) for row in rows)


def ping(*replies, head="PING a (192.0.2.2) 56(84) bytes of data.\n", tail="", stamp=None):
    lines = [
        (f"[{1_900_000_000 + n * stamp + ms / 1000:.6f}] " if stamp else "")
        + f"64 bytes from 192.0.2.2: icmp_seq={n} ttl=64 time={ms} ms\n"
        for n, ms in replies
    ]
    return head + "".join(lines) + tail


DUPLICATE = "64 bytes from 192.0.2.2: icmp_seq=2 ttl=64 time=90 ms (DUP!)\n"
IPERF_CSV = iperf_csv((3, "0.0-1.0", 8 * M), (3, "1.0-2.0", 0), (3, "0.0-2.0", 4 * M))
IPERF_TEXT = iperf_text(
    (5, "0.00-1.00", "1.00 Mbits/sec  (omitted)"),
    (5, "0.00-1.00", "8.00 Mbits/sec"),
    (5, "1.00-2.00", "0.00 bits/sec"),
    (5, "0.00-2.00", "4.00 Mbits/sec  sender"),
    (5, "0.00-2.04", "3.90 Mbits/sec  receiver"),
)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1\n", [(0, STAMP), 0.001]),
        ("2\n2\n3\n4\n", [(0, 0), (0.001, 2 * STAMP), (0.002, STAMP), 0.004]),
        ("0\n0\n3\n7\n", [(0, 0), (0.002, STAMP), (0.003, 0), (0.006, 3 * STAMP), 0.007]),
        (gzip.compress(b"# lte\n1\n2\n", mtime=0), [(0, STAMP), 0.002]),
    ],
)
def test_mahimahi(content, expected):
    assert steps(content) == expected


@pytest.mark.parametrize("name", ["ATT-LTE-driving-2016.down", "Verizon-LTE-short.down"])
def test_a_public_trace_keeps_every_byte(public_data, name):
    path = public_data / "mahimahi" / name
    found, stamps = read_trace(path), path.read_text().split()
    ends = [*found.times_ns[1:], found.period_ns]
    assert ((ends - found.times_ns) // M) @ found.rate_bps == len(stamps) * STAMP
    assert (found.period_ns, found.notes) == (int(stamps[-1]) * M, [])


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("1360 0.2\n1365 2.5\n1370 2.5\n", {"unit": "Mbit/s"}, [(0, 200_000), (5, 2.5 * M), 15]),
        (
            "1900000000000 1\n1900000000500 2\n",
            {"unit": "B/s", "scale": 0.001},
            [(0, 8), (0.5, 16), 1],
        ),
        ("time,rtt_ms\n1,60\n0,40\n", {}, [(0, 20), (1, 30), 2]),
        ("time;Loss %\n0;0,5\n2;100\n", {}, [(0, 0.005), (2, 1), 4]),
        (
            "t,rate,delay,loss\n0,1Mbit/s,5ms,0\n1,0,5ms,2%\n",
            {},
            [(0, M, 5, 0), (1, 0, 5, 0.02), 2],
        ),
        ("time,Mbps,delay_ms\n0,1,\n1,NaN,7\n2,3,\n", {}, [(0, M, 7), (2, 3 * M, 7), 3]),
        ("time,Mbps\n0,1\n1,9\n1,2\n", {}, [(0, M), (1, 2 * M), 2]),
        ("time,Mbps\n10:00:00,1\n10:00:02,2\n", {}, [(0, M), (2, 2 * M), 4]),
        ("duration,Mbps\n3,1\n0,7\n1,2\n0,7\n", {}, [(0, M), (3, 2 * M), 4]),
        ("0 20\n1 30\n", {"unit": {"delay": "ms"}}, [(0, 20), (1, 30), 2]),
        (
            "0 8 0.5\n1 4 0\n",
            {"columns": {"time": 1, "rtt": 2, "loss": 3}, "unit": {"rtt": "ms", "loss": "share"}},
            [(0, 4, 0.5), (1, 2, 0), 2],
        ),
        ("time,Mbps,rtt_ms\n0,1,8\n1,1,4\n", {"columns": {"rate": False}}, [(0, 4), (1, 2), 2]),
        (
            "time,Mbps,zeit\n0,1,8\n1,1,4\n",
            {"columns": {"rtt": 3}, "unit": {"rtt": "ms"}},
            [(0, M, 4), (1, M, 2), 2],
        ),
        (
            LOG,
            {"columns": {"time": 1, "bytes": 2}, "scale": 0.001},
            [(0, 2 * M), (1, 160_000), (11, 2 * M), 12],
        ),
        (
            LOG,
            {"columns": {"duration": 3, "bytes": 2}, "scale": 0.001},
            [(0, 2 * M), (2, 160_000), (12, 2 * M), 13],
        ),
        ("start,bytes\n0,100\n2,50\n", {}, [(0, 400), (2, 200), 4]),
        (STEPS, {}, [(0, 5 * M, 20), (0.5, 0, 20), (2, 9 * M, 20), 3]),
        (
            '{"steps": [{"t": 0, "rate": "1kbit/s"}, {"t": 2, "rate": 0}]}',
            {},
            [(0, 1000), (2, 0), 4],
        ),
    ],
)
def test_tables_and_json(content, keys, expected):
    assert steps(content, **keys) == expected


@pytest.mark.parametrize(
    "content",
    [
        iperf3_json(8e6, 0),
        iperf3_json(8e6, 0).replace("[", '[{"sum": {"start": 0, "end": 1, "omitted": true}}, '),
        IPERF_TEXT,
        IPERF_TEXT + "\nServer output:\n" + IPERF_TEXT,
        IPERF_CSV + ",,,,,,,,\n",
        IPERF_CSV.replace(",", ";"),
        iperf_csv(*[(1, "0.0-1.0", 4 * M), (2, "0.0-1.0", 4 * M), (1, "1.0-2.0", 0)]),
        iperf_text(
            (5, "0.00-1.00", "3.00 Mbits/sec"),
            (7, "0.00-1.00", "5000 Kbits/sec"),
            ("SUM", "0.00-1.00", "8.00 Mbits/sec"),
            (5, "1.00-2.00", "0.00 bits/sec"),
        ),
    ],
    ids=range(8),
)
def test_iperf(content):
    assert steps(content) == [(0, 8 * M), (1, 0), 2]
    assert jams(content, "throughput", threshold="1Mbit/s") == [(1, 2)]


def test_iperf_counts_bytes_in_powers_of_1024():
    rows = [(5, span, "2.00 KBytes/sec") for span in ("0.00-1.00", "1.00-1.50")]
    assert steps(iperf_text(*rows)) == [(0, 16_384), 1.5]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (ping((1, 20), (2, 20), (5, 40), stamp=0.5), [(0, 10, 0), (1, 10, 1), (2, 20, 0), 2.5]),
        (
            ping((2, 20), tail=f"{DUPLICATE}3 packets transmitted, 1 received, time 400ms\n"),
            [(0, 10, 1), (0.2, 10, 0), (0.4, 10, 1), 0.6],
        ),
        (
            ping((1, 8), tail="2 packets transmitted, 1 packets received\n"),
            [(0, 4, 1), (1, 4, 0), 2],
        ),
        (ping((65_535, 8), (1, 8), head=""), [(0, 4, 0), (1, 4, 1), (2, 4, 0), 3]),
        (
            ping((2, 8), (1, 2000), tail="no answer yet for icmp_seq=3\n"),
            [(0, 1000, 0), (1, 4, 0), (2, 4, 1), 3],
        ),
    ],
    ids=["stamps", "summary", "bsd", "wrap", "late"],
)
def test_ping(content, expected):
    assert steps(content) == expected


@pytest.mark.parametrize(
    ("content", "keys", "note"),
    [
        (ping((1, 8), (2, 8)), {}, "taken to be 1 s apart"),
        (iperf3_json(1, packets=9), {}, "not what arrived"),
        (IPERF_CSV, {"columns": {"time": 1, "rate": 9}}, "columns and deltas were not used"),
        ("time,Mbps,jitter\n0,1,2\n1,1,2\n", {}, "not jitter"),
        ("time,bytes\n0,1\n1,2\n2,3\n3,4\n4,5\n", {}, "running total"),
        ("1800000\n1800001\n", {"scale": 2}, "before its first stamp, at 1 h"),
    ],
    ids=range(6),
)
def test_a_doubt_is_pointed_out(content, keys, note):
    assert note in "".join(trace(content, **keys).notes)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("5\n3\n8\n", {}, "line 2: one column is a Mahimahi trace"),
        ("0.5\n1.5\n", {}, "line 1: .* whole milliseconds"),
        ("0\n0\n", {}, "must be above 0"),
        ("3\n5\n", {"unit": "Mbit/s"}, "unit: .* need a column of times"),
        ("0 5\n1 3\n", {}, "unit: missing"),
        ("time,delay\n0,20\n1,5ms\n", {}, "unit.delay: missing"),
        ("time,loss\n0,0.5\n1,0\n", {}, "unit.loss: missing"),
        ("time,loss (%)\n0,0\n1,101\n", {}, "line 3, loss: .* limit of 100%"),
        ("time,delay_ms,rtt_ms\n0,1,2\n", {}, "both a delay and a round trip"),
        ("time,rtt_ms,dl_rate\n0,1,2\n", {}, "'dl_rate' could be rate"),
        ("time,Mbps\n0,1\n", {}, "needs two different times"),
        ("time,Mbps\n", {}, "no rows"),
        ("time,Mbps\n0,1\n1e30,1\n", {}, "100 years"),
        ("time,bytes\n0,1\n1,1\n1,1\n", {}, "line 4: these bytes have no interval"),
        ("time,bytes\n0,1\n1,1\n", {"unit": "B/s"}, "unit: trace has no column of rate"),
        ("0 1\n", {"columns": {"rate": 2, "bytes": 2}}, "rate or bytes, not both"),
        ("0 1\n", {"columns": {"dealy": 2}}, "columns.dealy: .* did you mean 'delay'"),
        ("0 1\n", {"unit": {"loss": "ms"}}, "unit.loss: 'ms' is not a clear unit"),
        (STEPS.replace("9000", "-1"), {}, "step 3, rate: '-1' is negative"),
        (STEPS[:-5], {}, "line 1: not valid JSON"),
        ("// lte\n" + STEPS, {}, "line 1: not valid JSON"),
        ("time,Mbps,rtt_min\n0,1,20\n1,1,20\n", {}, "'rtt_min' could be rtt"),
        ('{"a": 1}', {}, "not one array of steps"),
        (iperf3_json(), {}, "seems to have failed"),
        (iperf3_json(None), {}, "must have a sum"),
        (IPERF_TEXT * 2, {}, "a second test"),
        (IPERF_CSV + IPERF_CSV.replace(",3,", ",4,"), {}, "line 4: a second test"),
        (IPERF_CSV + IPERF_CSV[:30], {}, "line 4: this is not a whole row"),
        ("x" + IPERF_CSV, {}, "line 1: this is not a whole row"),
        ("time;bytes\n0;0\n1;250.000\n", {}, "line 3, bytes: '250.000' is ambiguous"),
        (iperf_csv((3, "0.0-10.0", M)), {}, "run iperf with -i 1"),
        (IPERF_TEXT.replace("[ ID]", "[ ID][Role]"), {}, "both directions"),
        (
            iperf3_json(1).replace('{"sum"', '{"sum_bidir_reverse": {}, "sum"'),
            {},
            "both directions",
        ),
        (IPERF_CSV.replace("40003,192.0.2.2,5001,3", "5001,b,7,4", 1), {}, "both directions"),
        (ping((1, 8)) * 2, {}, "2 runs of ping"),
        ("Reply from 192.0.2.2: bytes=32 time=20ms TTL=64\n", {}, "sequence number"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_is_ambiguous_or_wrong_is_refused(content, keys, message):
    with pytest.raises((InputError, BadKeyError), match=message):
        trace(content, **keys)


def test_throughput_takes_the_other_formats():
    keys = {"kind": "throughput", "threshold": "1Mbit/s"}
    assert jams(STEPS, **keys) == [(0.5, 2)]
    assert jams(STEPS, loop=True, **keys)[1] == (3.5, 5)
    assert jams(LOG, columns={"time": 1, "bytes": 2}, scale=0.001, **keys) == [(1, 11)]
    assert jams("1\n5\n", **keys) == [(0.001, 0.004)]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (ping((1, 8)), {"kind": "mahimahi", "gap": "1s"}, "ping's output; use it as link.trace$"),
        (ping((1, 8)), {"kind": "throughput", "threshold": "1Mbit/s"}, "ping's output"),
        (iperf3_json(1), {"kind": "csv"}, 'iperf3\'s JSON.*kind = "throughput"'),
    ],
    ids=range(3),
)
def test_a_source_names_a_format_that_it_cannot_read(content, keys, message):
    with pytest.raises(InputError, match=message):
        jams(content, **keys)
