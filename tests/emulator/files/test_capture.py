import gzip
import struct
from pathlib import Path

import pytest

import jamlink
from emulator.files.capture import read_capture

PACKETS = [(5_000_001_000, 60), (5_250_000_000, 9000), (4_000_000_000, 1514)]


def pcap(packets=PACKETS, order="<", nano=False):
    """Snapped to eight bytes, on a link type that nobody knows."""
    head = struct.pack(order + "IHHiIII", 0xA1B23C4D if nano else 0xA1B2C3D4, 2, 4, 0, 0, 8, 4711)
    record = struct.Struct(order + "IIII8x")
    unit = 1 if nano else 1000
    return head + b"".join(record.pack(t // 10**9, t % 10**9 // unit, 8, n) for t, n in packets)


def pcapng(packets=PACKETS, order="<", digits=9, offset=0):
    def block(kind, layout, *fields):
        size = struct.calcsize(order + layout) + 12
        return struct.pack(f"{order}II{layout}I", kind, size, *fields, size)

    stamps = [((t - offset * 10**9) // 10 ** (9 - digits), n) for t, n in packets]
    return (
        block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1)
        + block(1, "HHIHHB3xHHqI", 1, 0, 8, 9, 1, digits, 14, 8, offset, 0)
        + b"".join(block(6, "IIIII8x", 0, t >> 32, t % 2**32, 8, n) for t, n in stamps)
        + block(5, "III", 0, 0, 0)
    )


def read(content):
    Path("named.txt").write_bytes(content)
    return read_capture(Path("named.txt"))


@pytest.mark.parametrize(
    "content",
    [
        *(pcap(order=order, nano=nano) for order in "<>" for nano in (False, True)),
        *(pcapng(order=order, digits=digits) for order in "<>" for digits in (6, 9)),
        pcapng(PACKETS[:1], digits=9) + pcapng(PACKETS[1:], ">", digits=3, offset=2),
        gzip.compress(pcap()),
        gzip.compress(pcapng()),
    ],
    ids=range(11),
)
def test_any_order_resolution_and_compression(content):
    capture = read(content)
    assert list(zip(capture.times_ns, capture.lengths, strict=True)) == PACKETS
    assert capture.notes == []


@pytest.mark.parametrize(
    ("whole", "tail", "record"), [(pcap(), 0, 24), (pcapng(), 24, 40)], ids="ab"
)
def test_a_cut_anywhere_in_a_packet_is_reported(whole, tail, record):
    for cut in range(1, record):
        capture = read(whole[: -tail - cut])
        assert capture.lengths == [60, 9000]
        assert capture.notes == ["named.txt is truncated; its 2 whole packets were used"]


def test_a_cut_gzip_stream_is_reported():
    packed = gzip.compress(pcap([(n * 7919_000, 60 + n % 1000) for n in range(50_000)]))
    capture = read(packed[: len(packed) // 2])
    kept = len(capture.lengths)
    assert 24_000 < kept < 26_000
    assert capture.lengths == [60 + n % 1000 for n in range(kept)]
    assert capture.notes == [f"named.txt is truncated; its {kept:,} whole packets were used"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"time,length\n", "not a pcap or pcapng file"),
        (pcap()[:10], "truncated before the first"),
        (pcapng()[:-28] + bytes(28), "damaged"),
        (pcapng()[:4] + b"\xff" * 4 + pcapng()[8:], "damaged"),
    ],
    ids=range(4),
)
def test_damage_is_refused(content, message):
    with pytest.raises(jamlink.InputError, match=message):
        read(content)


def summary_of(duration, **tables):
    tables = {"arrivals": {"kind": "burst", "count": 1, "lengths": [1]}} | tables
    scenario = jamlink.Scenario(link={"rate": "1Mbit/s"}, run={"duration": duration}, **tables)
    return jamlink.simulate(scenario, optimum_budget=0).summary


@pytest.mark.parametrize(
    ("name", "packets", "size"),
    [
        ("DnsPackets.pcap", 464, 57_942),
        ("sll.pcap", 518, 451_558),
        ("nanosecs_big_endian.pcap", 10, 2198),
        ("many_interfaces-1.pcapng", 64, 15_954),
        ("raw_ip.pcap", 100, 31_018),
        ("http_tcp_psh.pcap.gz", 19, 7971),
        ("zigbee-join-authenticate.pcap", 54, 1952),
        ("test.pcap", 179, 69_000),
    ],
)
def test_public_captures(public_data, name, packets, size):
    arrivals = {"kind": "capture", "path": public_data / "captures" / name}
    summary = summary_of("100000h", arrivals=arrivals)
    assert (summary["delivered_packets"], summary["delivered_bytes"]) == (packets, size)


@pytest.mark.parametrize(
    ("name", "keys", "jams"),
    [
        ("signal/meyer-heavy.txt", {"period": "1ms", "threshold": -72}, 4959),
        ("signal/casino-lab.txt", {"period": "1ms", "threshold": -72}, 116),
        ("signal/periodic_jammer.txt.gz", {"period": "1ms", "threshold": -60}, 13_789),
        ("mahimahi/ATT-LTE-driving-2016.down", {"gap": "100ms"}, 65),
        ("mahimahi/Verizon-LTE-short.down", {"gap": "100ms"}, 22),
    ],
)
def test_public_traces(public_data, name, keys, jams):
    table = {"kind": name.partition("/")[0], "path": public_data / name, **keys}
    assert summary_of("10min", jams=table)["jams"] == jams
