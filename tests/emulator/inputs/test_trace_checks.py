"""Every line of a trace is used or accounted for, and the file's own totals check the reading."""

import json

import pytest

from emulator.errors import InputError
from tests.emulator.inputs.tables import arrivals, jams
from tests.emulator.inputs.test_trace_formats import M, ping, steps, trace


def notes(content, **keys):
    return [note.removeprefix("trace: ") for note in trace(content, **keys).notes]


def row(stream, start, end, mbps, rest=""):
    """A line of iperf's text, whose size agrees with its rate."""
    size = mbps * M * (end - start) / 8 / 1024
    return f"[{stream:>3}] {start:.2f}-{end:.2f} sec {size:.0f} KBytes {mbps} Mbits/sec {rest}\n"


def csv_row(stream, span, size, rate, ends="192.0.2.1,40000,192.0.2.2,5001", rest=""):
    return f"20300101105957,{ends},{stream},{span},{size},{rate}{rest}\n"


def figures(start, end, mbps, **more):
    size = mbps * M * (end - start) / 8
    return {"start": start, "end": end, "bytes": size, "bits_per_second": mbps * M, **more}


def iperf3_json(*sums, **more):
    intervals = [{"sum": one} for one in sums]
    return json.dumps({"start": {"version": "iperf 3.12"}, "intervals": intervals, **more})


def events(*pairs):
    return "".join(json.dumps({"event": event, "data": data}) + "\n" for event, data in pairs)


def statistics(sent, received, time_ms):
    return f"{sent} packets transmitted, {received} received, 0% packet loss, time {time_ms}ms\n"


def stamped(*replies):
    """Replies of 20 ms, each given as its number and the second at which it was requested."""
    line = "[{:.6f}] 64 bytes from 192.0.2.2: icmp_seq={} ttl=64 time=20 ms\n"
    return "".join(line.format(1_900_000_000.02 + sent, number) for number, sent in replies)


TWO_SECONDS = row(5, 0, 1, 8) + row(5, 1, 2, 4)
UDP = "[ ID] Interval Transfer Bitrate Jitter Lost/Total Datagrams\n"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            row(1, 0, 1, 2) + row(2, 0, 1, 3) + row(1, 1, 1.25, 2) + row(2, 1, 1.5, 3),
            [(0, 5 * M), (1.25, 3 * M), 1.5],
        ),
        (
            csv_row(1, "0.0-0.2", 250_000, 8 * M)
            + csv_row(1, "0.2-0.5", 0, 0)
            + csv_row(1, "0.5-0.8", 125_000, 4 * M)
            + csv_row(1, "0.0-0.8", 375_000, 4 * M),
            [(0, 8 * M), (0.25, 0), (0.5, 4 * M), 0.75],
        ),
        (
            csv_row(-1, "0.0-1.0", M, 8 * M) + csv_row(-1, "1.0-2.0", M // 2, 4 * M),
            [(0, 8 * M), (1, 4 * M), 2],
        ),
        (
            iperf3_json(
                {"start": 1.0002, "end": 1, "bytes": M, "bits_per_second": 4 * M}, figures(1, 2, 4)
            ),
            [(0, 8 * M), (1, 4 * M), 2],
        ),
        (row(5, 7, 8, 8) + row(5, 8, 9, 4), [(0, 8 * M), (1, 4 * M), 2]),
        (
            UDP
            + row(5, 0, 1, 8, "0.1 ms 100/780 (13%)")
            + "[  5] 0.00-1.00 sec  3 datagrams received out-of-order\n"
            + row(5, 1, 2, 4, "0.1 ms 440/780 (56%)"),
            [(0, 8 * M), (1, 4 * M), 2],
        ),
        (
            TWO_SECONDS + row(5, 0, 2, 7, "sender") + row(5, 0, 2, 6, "receiver"),
            [(0, 8 * M), (1, 4 * M), 2],
        ),
        (TWO_SECONDS + row(5, 0, 2.2, 6), [(0, 8 * M), (1, 4 * M), 2]),
        (TWO_SECONDS + row(5, 1, 2, 4), [(0, 8 * M), (1, 4 * M), 2]),
        (TWO_SECONDS + "iperf3: OUT OF ORDER - incoming packet = 5\n", [(0, 8 * M), (1, 4 * M), 2]),
        ("Server output:\n" + TWO_SECONDS, [(0, 8 * M), (1, 4 * M), 2]),
        (
            "".join(f"[  3] {n}.0- {n + 1}.0 sec 0.12 MBytes 1.05 Mbits/sec\n" for n in range(3))
            + "[  3] 3.0- 4.0 sec 0.24 MBytes 2.00 Mbits/sec\n",
            [(0, 1.05 * M), (3, 2 * M), 4],
        ),
    ],
    ids=[
        *("streams-end-apart", "quarter-seconds", "csv-sums", "misdated-json", "tail-of-a-log"),
        *("remark", "receivers-rows", "unprinted-last-interval"),
        *("last-row-again", "out-of-order", "servers-part-alone", "sizes-of-two-digits"),
    ],
)
def test_iperf_adds_up_without_a_doubt(content, expected):
    assert (steps(content), notes(content)) == (expected, [])


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (
            TWO_SECONDS + row(5, 0, 2, 8),
            "come to 1,500,000 bytes, but its closing rows say 1,999,872",
        ),
        (
            row(5, 0, 1, 8) + row("SUM", 0, 1, 16) + row(5, 1, 2, 4) + row("SUM", 1, 2, 8),
            "come to 1,500,000 bytes, but its SUM rows say 3,000,320",
        ),
        (
            TWO_SECONDS.replace("8 Mbits", "0.01 Gbits"),
            "come to 1,750,000 bytes, but their own sizes come to 1,500,160",
        ),
        (
            iperf3_json(figures(0, 1, 8), end={"sum_received": figures(0, 2, 8)}),
            "come to 1,000,000 bytes, but its closing rows say 2,000,000",
        ),
        (row(5, 0, 1, 8) + row(5, 3, 4, 4), "rows are missing from 1.00 to 3.00 s"),
        (TWO_SECONDS + row(5, 2, 3, 4)[:30], "left out 1 damaged row, the first on line 3"),
        (
            TWO_SECONDS + row(5, 0, 2, 6, "sender") + row(5, 0, 2, 5, "receiver"),
            "the sender wrote 6 Mbit/s to its buffer, but 5 Mbit/s arrived",
        ),
        (TWO_SECONDS + row(5, 0, 2, 6, "sender"), "a TCP sender reports what it wrote"),
        (
            "".join(row(5, n, n + 1, 8) for n in range(4)) + row(6, 0, 1, 8),
            "stream 6 first reports on line 5, when others have reached 3.00 s",
        ),
        (TWO_SECONDS + "Server output:\n" + TWO_SECONDS, "the server's output was not read"),
        (TWO_SECONDS + "iperf3: error - control socket has closed\n", "control socket has closed"),
        (
            events(("interval", {"sum": figures(0, 1, 8)}), ("error", "interrupt")),
            "iperf3 ended with 'interrupt'",
        ),
        (
            UDP + row(5, 0, 1, 1, "0.1 ms 0/85 (0%)") + row(5, 1, 2, 1, "0.1 ms 1/85 (1%)"),
            "it lost 1 of 170 datagrams, so the link may be faster",
        ),
        (
            UDP + row(5, 0, 1, 1, "0.1 ms 40/125 (32%)") + row(5, 1, 2, 0, "0.1 ms 0/0 (0%)"),
            "nothing arrived in its last 1 s",
        ),
        (
            "".join(
                csv_row(1, span, M, 8 * M, rest=",0.000,0,680,0.000,0")
                for span in ("0.0-1.0", "1.0-2.0")
            ),
            "a UDP sender reports what it sent",
        ),
        (
            ping((1, 8), (4, 8), tail=statistics(4, 4, 3000)),
            "its lines have 2 of 4 requests answered, but its statistics say 4 of 4",
        ),
        (
            ping((1, 8), (9, 8), tail=statistics(4, 2, 3000)),
            "its lines have 2 of 9 requests answered, but its statistics say 2 of 4",
        ),
        (
            ping((1, 8), (9, 8), stamp=1, tail=statistics(9, 2, 800)),
            "by its time stamps a request was sent every 1 s, but by its statistics every 100 ms",
        ),
        (
            ping((1, 8), (2, 8), stamp=1, tail="64 bytes from 192.0.2.2: icmp_seq=3 ttl=64 ti"),
            "left out 1 damaged line, the first on line 4",
        ),
        (
            stamped((1, 0), (2, 1), (3, 2), (4, 602), (5, 603)),
            "a request was sent every 1 s, but none for 600 s after request 3",
        ),
        (
            TWO_SECONDS + row(5, 0, 2, 6, "sender") + row(5, 0, 2, 0, "receiver"),
            "a TCP sender reports what it wrote",
        ),
        ("[ ID] Interval Transfer Bitrate Retr Cwnd\n" + TWO_SECONDS, "a TCP sender reports"),
        (iperf3_json(figures(0, 1, 8, retransmits=0)), "a TCP sender reports"),
        (
            iperf3_json(
                figures(0, 1, 2), start={"test_start": {"target_bitrate": M, "num_streams": 2}}
            ),
            "the test was held to 2 Mbit/s",
        ),
        (
            UDP + row(5, 0, 1, 1, "0.1 ms 4/85 (5%)") + row(5, 1, 2, 1, "0.1 ms 4/85 (5%)"),
            "it lost 8 of 170 datagrams",
        ),
        (ping((1, 8)) + TWO_SECONDS, "it holds ping's output too"),
        (stamped(*((n, n) for n in range(200))) + TWO_SECONDS, "it holds iperf's output too"),
        (stamped((1, 0), (2, 1)) + "64 bytes from 192.0.2.2: icmp_se", "1 damaged line"),
        (
            stamped((1, 0), (2, 1)) + "From 192.0.2.1 icmp_seq=1 Destination Host Unreachable\n",
            "left out 1 error for answered requests, the first on line 3",
        ),
        (
            stamped((1, 0)) + stamped((2, 1)).replace("192.0.2.2", "b.example (192.0.2.9)"),
            "several hosts (192.0.2.2, 192.0.2.9)",
        ),
        (
            stamped((1, 0), (2, 1), (3, 2), (1000, 3)),
            "but request 1000 only 1 s after request 3",
        ),
        (
            '{"up": [{"time": 0, "Mbps": 1}, {"time": 1, "Mbps": 2}], "b": {"a": [{"time": 0}]}}',
            "only its outermost array of steps was read, not b.a",
        ),
        ("time,Mbps\n0,1\n2,2\n4,3\ntime,Mbps\n1,4\n", "a second table begins on line 5"),
        (
            "5,1\n6,2\ntime,Mbps\n7,3\n8,4\n",
            "left out 2 rows above the header, from line 1",
        ),
    ],
    ids=lambda value: "" if "\n" in value or "{" in value else value[:40],
)
def test_what_does_not_add_up_is_said_with_its_figures(content, note):
    (only,) = notes(content)
    assert note in only


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            csv_row(1, "0.0-1.0", M, 8 * M)
            + csv_row(2, "0.0-1.0", M, 8 * M, ends="192.0.2.2,41000,192.0.2.1,5001"),
            "both directions",
        ),
        (TWO_SECONDS + row("*6", 0, 1, 8), "both directions"),
        (
            '{"intervals": [{"streams": [{"sender": true}, {"sender": false}], "sum": {}}]}',
            "both directions",
        ),
        (TWO_SECONDS + row(5, 2, 3, 4) + row(5, 0, 1, 8), "line 4: a second test"),
        (iperf3_json(figures(0, 1, 8)) * 2, "it holds 2 tests"),
        (events(("interval", {"sum": figures(0, 1, 8)}), ("start", {})), "a second test"),
        (iperf3_json(figures(0, 1, float("nan"))), "must have a sum"),
        (row(5, 0, 0, 8).replace("0 KB", "1 KB") + row(5, 1, 0, 0), "do not fit together"),
        ("iperf3: error - unable to connect\n", r"have failed \(error - unable to connect\)"),
        (ping((1, 8), (1, 9), head=""), "line 2: request 1 follows request 1"),
        (ping((500, 8), (1, 9), head=""), "line 2: request 1 follows request 500"),
        (stamped((5, 0), (6, 1), (1, 10)), "request 5 was sent 10 s before an earlier one"),
        (ping((1, 8), tail=statistics(1, 1, 0) * 2), "line 4: .* several runs"),
        (ping(tail=statistics(3, 3, 2000)), "count 3 answers, .* without -q or -f"),
        (ping((1, 8)).replace("8 ms", "8 мс"), "LC_ALL=C"),
        ('{"up": [{"t": 0}], "down": [{"t": 0}]}', r"several arrays of steps \(up, down\)"),
        ("time,avg_latency_ms\n0,20\n1,30\n", "must name the columns time and delay"),
        ("time,Mbps,avg_latency_ms\n0,1,20\n1,1,30\n", "give a round trip as columns.rtt"),
        ("time,Mbps\n0,1\nError, no route, giving up\n", "line 3: 'Error, .* is not a row"),
        ("time,Mbps\n0,1\n1,fast\n", "line 3, rate: cannot read 'fast'"),
    ],
    ids=lambda value: "" if "\n" in value or "{" in value else value[:40],
)
def test_what_cannot_be_one_reading_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        trace(content)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            stamped((1, 0), (2, 1), (3, 2), (5, 602)),
            [(0, 10, 0), (302, 10, 1), (602, 10, 0), 603],
        ),
        (
            stamped((1, 0), (2, 0.25), (3, 16_384.5)),
            [(0, 10, 0), (0.5, 10, 1), (16_384.5, 10, 0), 16_384.75],
        ),
        (ping((1, 8), (40_000, 8)), [(0, 4, 0), (1, 4, 1), (39_999, 4, 0), 40_000]),
        (
            ping((2, 8), head="", tail=statistics(3, 1, 400)),
            [(0, 4, 1), (0.2, 4, 0), (0.4, 4, 1), 0.6],
        ),
        (
            ping((1, 8), tail="64 bytes from a: icmp_seq=2 time=8 ms (BAD CHECKSUM!)\n")
            + statistics(2, 1, 1000),
            [(0, 4, 0), (1, 4, 1), 2],
        ),
        (
            ping((1, 8), (64_000, 8), (500, 8), tail=statistics(66_036, 3, 66_035_000)),
            [(0, 4, 0), (1, 4, 1), (63_999, 4, 0), (64_000, 4, 1), (66_035, 4, 0), 66_036],
        ),
        (
            stamped((1, 10), (2, 11), (3, 12), (4, 3), (6, 5)),
            [(0, 10, 0), (4, 10, 1), (5, 10, 0), 6],
        ),
        (
            "".join(
                f"19000000{printed:02} 64 bytes from a: icmp_seq={number} time={ms} ms\n"
                for printed, number, ms in [(1, 1, 20), (3, 3, 20), (6, 2, 4000), (7, 7, 20)]
            ),
            [(0, 10, 0), (1, 2000, 0), (2, 10, 0), (3, 10, 1), (6, 10, 0), 7],
        ),
        (ping((1, 8), (2, 8), (3, 8)).replace("=2 ttl=64 time=8 ms", "=2 ttl=6"), [(0, 4, 0), 3]),
        (ping((1, 8), (2, 900), (3, 8)).replace("900 ms\n", "900 ms"), [(0, 4, 0), 3]),
        (ping((1, 600), (2, 600), tail=statistics(8, 2, 700)), [(0, 300, 0), 0.2]),
        (ping((1, 600), (2, 600), tail=statistics(21, 2, 2000)), [(0, 300, 0), (0.2, 300, 1), 2.1]),
        ("# PING on a train\n" + ping((1, 8), tail="----a PING Statistics----\n"), [(0, 4, 0), 1]),
    ],
    ids=[
        *("pause", "a-whole-wrap-lost", "long-gap", "no-heading", "corrupted", "gap-at-a-wrap"),
        *("clock-set-back", "slow-reply-in-whole-seconds", "cut-reply", "joined-replies"),
        *("interrupted", "ends-in-an-outage", "comment-and-netbsd"),
    ],
)
def test_ping_keeps_to_its_stamps_and_statistics(content, expected):
    found = steps(content)
    assert found[:-1] == [pytest.approx(step, abs=1e-3) for step in expected[:-1]]
    assert found[-1] == pytest.approx(expected[-1], abs=1e-3)


@pytest.mark.parametrize(
    "prefix",
    [
        "2030-01-01T10:00:{:02}+01:00 ",
        "Tue Jan  1 10:00:{:02} UTC 2030: ",
        "Sun, Mar 17, 2030 10:00:{:02} ",
        "Jan 01 10:00:{:02} ",
        "[10:00:{:02}] ",
        "19000000{:02} ",
    ],
)
def test_ping_takes_the_stamps_of_a_logger(prefix):
    replies = ping((1, 20), (2, 40), (4, 80), head="").splitlines(keepends=True)
    content = "".join(prefix.format(s) + line for s, line in zip((0, 5, 15), replies, strict=True))
    assert steps(content) == [(0, 10, 0), (5, 20, 0), (10, 20, 1), (15, 40, 0), 20]


def in_whole_seconds(numbers, interval, set_back_from=None):
    def stamp(number):
        back = 10 if set_back_from and number >= set_back_from else 0
        return int(1_900_000_000 + number * interval - back)

    return "".join(f"{stamp(n)} 64 bytes from a: icmp_seq={n} time=20 ms\n" for n in numbers)


@pytest.mark.parametrize(
    "content",
    [
        in_whole_seconds([*range(1, 51), *range(81, 130)], 0.501),
        "# on the 10 Mbits/sec plan\n" + stamped((1, 0), (2, 1)),
        "Client connecting to a\n" + row("SUM", 0, 1, 8) + row("SUM", 1, 2, 4),
        '{"a": {"b": [{"c": 1}]}, "steps": [{"time": 0, "Mbps": 1}, {"time": 1, "Mbps": 2}]}',
    ],
    ids=["whole-seconds", "comment", "sums-of-either-side", "json-metadata"],
)
def test_a_healthy_log_gets_no_warning(content):
    assert notes(content) == []


def test_whole_seconds_still_give_the_interval_when_the_clock_is_set_back():
    content = in_whole_seconds(range(1, 201), 0.2, set_back_from=100)
    assert steps(content)[-1] == pytest.approx(40, rel=0.05)


def test_a_number_that_may_be_cut_short_is_not_used():
    content = stamped((500, 0), (501, 1)) + "64 bytes from a: icmp_seq=5"
    assert steps(content) == [(0, 10, 0), 2]
    assert notes(content) == ["left out 1 damaged line, the first on line 3"]


def test_requests_that_drew_an_error_at_the_end_are_lost():
    error = "From 192.0.2.1 icmp_seq=3 Destination Host Unreachable\n"
    assert steps(ping((1, 9000), (2, 9000), tail=error)) == [(0, 4500, 0), (2, 4500, 1), 3]


def test_a_scale_answers_the_warning_that_ping_has_no_times():
    assert "set scale" in notes(ping((1, 8), (2, 8)))[0]
    assert notes(ping((1, 8), (2, 8)), scale=0.1) == []


@pytest.mark.parametrize(
    "content",
    [
        "# LTE with low latency\n0,1Mbit/s\n1,2Mbit/s\n",
        "The time when loss began\n0,1Mbit/s\n1,2Mbit/s\n",
        "# PING latency data\ntime,Mbps\n0,1\n1,2\n",
        "# from 64 bytes from a: icmp_seq=1 ttl=64 time=20 ms\ntime,Mbps\n0,1\n1,2\n",
        "time\tnote\tMbps\n0\tok\t1\n1\t64 bytes from a: icmp_seq=2 time=8 ms\t2\n",
        "time,Mbps,note\n0,1,ok\n1,2,no answer yet for icmp_seq=2\n",
    ],
)
def test_the_words_of_a_comment_title_or_note_do_not_change_the_reading(content):
    assert steps(content) == [(0, M), (1, 2 * M), 2]


@pytest.mark.parametrize(
    "content",
    ["0,1Mbit/s\n1\n2,2Mbit/s\n3,2Mbit/s\n", "0,1Mbit/s\n2,2Mbit/s\n3\n"],
)
def test_a_row_that_is_cut_short_does_not_make_a_table_mahimahis(content):
    assert steps(content) == [(0, M), (2, 2 * M), 4]


def test_json_may_have_a_step_on_each_line():
    content = '{"time": 0, "Mbps": 1}\n{"time": 2, "Mbps": 3}\n'
    assert steps(content) == [(0, M), (2, 3 * M), 4]


NO_TABLES = [
    "[1900000000.5] 192.0.2.2 : [2], 64 bytes, 41.5 ms (41.5 avg, 66% loss)\n" * 3,
    " 1  192.0.2.1 (192.0.2.1)  0.412 ms  0.380 ms  0.371 ms\n 2  * * *\n",
    "2030-01-01 10:00:00,123 INFO the link came up after a while\n" * 3,
    "<html>\n<body>Not found</body>\n</html>\n",
]


@pytest.mark.parametrize("content", NO_TABLES, ids=["fping", "traceroute", "log", "html"])
def test_what_is_no_table_gets_no_advice_about_columns(content):
    readers = {
        "time (s),rate (Mbit/s),rtt (ms)": trace,
        "time (s),rate (Mbit/s)": lambda text: jams(text, "throughput", threshold="1Mbit/s"),
        "time,length": arrivals,
    }
    for header, read in readers.items():
        with pytest.raises(InputError) as refusal:
            read(content)
        assert f"`{header}`" in str(refusal.value)
        assert "column" not in str(refusal.value)
        read(header + "\n" + "".join(f"{n}{',1' * header.count(',')}\n" for n in (1, 2)))
