import bz2
import gzip
import importlib
import lzma
import struct
import sys
from pathlib import Path

import lz4.frame
import pytest
from scapy.all import (
    ARP,
    IP,
    LLC,
    SNAP,
    TCP,
    UDP,
    Dot1Q,
    Dot11,
    Ether,
    IPv6,
    RadioTap,
    fragment,
    wrpcap,
)

import jamlink
from emulator.inputs.captures.capture_reader import read_capture
from emulator.scenario.resolve import prepare

zstd = importlib.import_module(
    "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
)
COMPRESSORS = [gzip, bz2, lzma, zstd, lz4.frame]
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
        assert capture.notes == ["named.txt is truncated; using its 2 whole packets"]


def test_a_cut_gzip_stream_is_reported():
    packed = gzip.compress(pcap([(n * 7919_000, 60 + n % 1000) for n in range(50_000)]))
    capture = read(packed[: len(packed) // 2])
    kept = len(capture.lengths)
    assert 24_000 < kept < 26_000
    assert capture.lengths == [60 + n % 1000 for n in range(kept)]
    assert capture.notes == [f"named.txt is truncated; using its {kept:,} whole packets"]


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


@pytest.mark.parametrize("library", COMPRESSORS, ids=lambda library: library.__name__)
def test_every_compression_that_tshark_reads(library):
    assert read(library.compress(pcapng())).lengths == [60, 9000, 1514]
    Path("table").write_bytes(library.compress(b"time,length\n0,100\n" + b"1,100\n" * 50)[:-6])
    with pytest.raises(jamlink.InputError, match="data is truncated"):
        summary_of("1s", arrivals={"kind": "csv", "path": "table"})


def test_modified_pcap():
    head = struct.pack("<IHHiIII", 0xA1B2CD34, 2, 4, 0, 0, 8, 1)
    records = [struct.pack("<IIII16x", t // 10**9, t % 10**9 // 1000, 8, n) for t, n in PACKETS]
    capture = read(head + b"".join(records))
    assert list(zip(capture.times_ns, capture.lengths, strict=True)) == PACKETS


@pytest.mark.parametrize("length", [500, 100_000, 2**31])
@pytest.mark.parametrize(
    ("whole", "at"), [(pcap(), 24 + 24 + 8), (pcapng(), -24 - 80 + 4)], ids="ab"
)
def test_a_corrupt_record_length_is_not_called_truncation(whole, at, length):
    with pytest.raises(jamlink.InputError, match="damaged after 1 packet:"):
        read(whole[:at] + struct.pack("<I", length) + whole[at + 4 :])


def test_another_format_is_named():
    with pytest.raises(jamlink.InputError, match=r"Sun snoop capture.*editcap"):
        read(b"snoop\0\0\0" + bytes(40))


A, B = "02:00:00:00:00:01", "02:00:00:00:00:02"
THERE, BACK = IP(src="10.0.0.1", dst="10.0.1.2"), IP(src="10.0.1.2", dst="10.0.0.1")
TRAFFIC = [
    Ether(src=A, dst=B) / THERE / UDP(sport=4000, dport=53),
    Ether(src=B, dst=A) / Dot1Q() / BACK / UDP(sport=53, dport=4000),
    Ether(src=A, dst=B) / THERE / TCP(sport=4001, dport=80),
    Ether(src=A, dst=B) / IPv6(src="fd00::1", dst="fd00::2") / UDP(sport=4002, dport=53),
    *(Ether(src=B, dst=A) / p for p in fragment(BACK / UDP(sport=53, dport=4000) / bytes(2000))),
    Ether(src=A, dst=B) / ARP(hwsrc=A, psrc="10.0.0.1", pdst="10.0.1.2"),
]


def selected(packets, **keys):
    """The numbers of the packets that are taken, and the warnings. Packet n comes at second n."""
    for number, packet in enumerate(packets):
        packet.time = 100 + number
    wrpcap("x.pcap", packets)
    tables = {"link": {"rate": "8Mbit/s"}, "run": {"duration": f"{len(packets) - 1}s"}}
    setup = prepare(
        jamlink.Scenario(arrivals={"kind": "capture", "path": "x.pcap", **keys}, **tables)
    )
    notes = [note for note in setup.notes if "directions" in note]
    return [time // 10**9 for time, _ in setup.arrivals.events()], notes


@pytest.mark.parametrize(
    ("keys", "numbers"),
    [
        ({"source": "10.0.0.1"}, [0, 2]),
        ({"source": "10.0.1.0/24"}, [1, 4, 5]),
        ({"source": A.upper()}, [0, 2, 3, 6]),
        ({"destination": "10.0.1.2:80"}, [2]),
        ({"destination": "[fd00::2]:53"}, [3]),
        ({"destination": "10.0.0.1", "port": 53}, [1, 4, 5]),
        ({"port": 80}, [2]),
        ({"protocol": "TCP"}, [2]),
        ({"protocol": 17, "source": "fd00::/16"}, [3]),
    ],
)
def test_a_capture_can_be_narrowed(keys, numbers):
    assert selected(TRAFFIC, **keys) == (numbers, [])


def test_both_directions_are_pointed_out():
    numbers, [note] = selected(TRAFFIC)
    assert numbers == list(range(7))
    assert note.endswith('between 10.0.1.2 and 10.0.0.1; to take one, set source = "10.0.1.2"')


def test_scapy_finds_the_addresses_on_other_link_types():
    wifi = RadioTap() / Dot11(type=2) / LLC() / SNAP()
    assert selected([wifi / THERE / UDP(), wifi / BACK / UDP()], source="10.0.1.2")[0] == [1]


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"source": "10.9.9.9"}, "its 7 packets, none .* from 10.0.1.2:53 to 10.0.0.1:4000"),
        ({"source": "example.org"}, r"arrivals\.source: cannot read"),
        ({"protocol": "upd"}, r"arrivals\.protocol: .*did you mean 'udp'"),
        ({"port": 70_000}, r"arrivals\.port: expected int <= 65535"),
    ],
)
def test_a_selection_that_cannot_work(keys, problem):
    with pytest.raises(jamlink.InputError, match=problem):
        selected(TRAFFIC, **keys)


RADIOTAP = struct.pack("<2xH", 24) + bytes(20)
AVS = struct.pack(">II", 0x80211001, 64) + bytes(56)
ACCESS_POINT = "02:00:00:00:00:aa"


def frames(link_type, *contents):
    head = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, link_type)
    return head + b"".join(struct.pack("<8xII", len(c), len(c)) + c for c in contents)


@pytest.mark.parametrize(
    ("link_type", "added"),
    [
        (127, RADIOTAP),
        (119, struct.pack("<II", 68, 144) + bytes(136)),
        (119, AVS),
        (163, AVS),
        (192, struct.pack("<2xHI", 8, 105)),
        (192, struct.pack("<2xHI", 8, 127) + RADIOTAP),
        (258, struct.pack("<III", 108, 1, 1) + bytes(96)),
        (149, struct.pack("<III", 108, 1, 1) + bytes(96)),
        (256, bytes(10)),
        (270, struct.pack(">2xH", 15) + bytes(11)),
        (283, struct.pack("<2xH", 12) + bytes(8)),
    ],
    ids=range(11),
)
def test_what_the_driver_added_is_not_counted(link_type, added):
    assert read(frames(link_type, added + bytes(100), added)).lengths == [100]


def test_a_private_link_type_that_is_not_pktap_is_left_whole():
    assert read(frames(149, struct.pack("<III", 108, 7, 1) + bytes(188))).lengths == [200]


PADDED = struct.pack("<2xHIB", 9, 0b10, 0x20)
QOS_DATA = bytes([0x88, 0x01]) + bytes(24)


@pytest.mark.parametrize(
    ("radiotap", "frame", "length"),
    [
        (PADDED, QOS_DATA + bytes(2 + 100), 126),
        (struct.pack("<2xHIB", 9, 0b10, 0), QOS_DATA + bytes(100), 126),
        (struct.pack("<2xHII4x8xB", 25, 0b11 | 1 << 31, 0, 0x20), QOS_DATA + bytes(102), 126),
        (struct.pack("<2xHIB", 9, 0b100, 0x20), QOS_DATA + bytes(100), 126),
        (struct.pack("<2xHIB", 9, 0b10, 0x30), QOS_DATA + bytes(4), 30),
        (PADDED, bytes([0x08, 0x01]) + bytes(22 + 100), 124),
        (PADDED, bytes([0x08, 0x03]) + bytes(28 + 2 + 100), 130),
        (PADDED, bytes([0x88, 0x03]) + bytes(30 + 100), 132),
        (PADDED, bytes([0x88, 0x81]) + bytes(28 + 2 + 100), 130),
        (PADDED, bytes([0xD4, 0]) + bytes(8), 10),
        (PADDED, bytes([0xD4, 0]) + bytes(8 + 2), 10),
    ],
    ids=[
        *("qos", "unpadded", "after-a-timer", "no-flags", "no-body", "plain"),
        *("four-addresses", "four-addresses-qos", "ht-control", "ack", "padded-ack"),
    ],
)
def test_a_drivers_padding_is_not_counted(radiotap, frame, length):
    assert read(frames(127, radiotap + frame)).lengths == [length]


def test_a_driver_header_that_is_longer_than_its_packet():
    with pytest.raises(jamlink.InputError, match="damaged after 0 packets"):
        read(frames(127, RADIOTAP[:20]))


@pytest.mark.parametrize(
    ("keys", "numbers"),
    [
        ({"source": A}, [0, 2]),
        ({"source": ACCESS_POINT}, [2]),
        ({"destination": A}, [1]),
        ({"destination": B}, [0, 2]),
        ({"destination": ACCESS_POINT}, [0]),
    ],
)
def test_wifi_addresses(keys, numbers):
    up = Dot11(type=2, FCfield=1, addr1=ACCESS_POINT, addr2=A, addr3=B)
    down = Dot11(type=2, FCfield=2, addr1=B, addr2=ACCESS_POINT, addr3=A)
    acknowledgement = Dot11(type=1, subtype=13, addr1=A) / bytes.fromhex(A.replace(":", ""))
    assert selected([RadioTap() / f for f in (up, acknowledgement, down)], **keys)[0] == numbers


def test_blocks_without_packets_are_limited(monkeypatch):
    monkeypatch.setattr("emulator.limits.CAPTURE_OTHER_BLOCKS", 10)
    interface = struct.pack("<IIHHII", 1, 20, 1, 0, 0, 20)
    assert len(read(pcapng(PACKETS * 9) + interface * 7).lengths) == 27
    with pytest.raises(jamlink.InputError, match="txt: over the limit of 10 blocks that hold no"):
        read(pcapng() + interface * 8)


def test_zstd_with_a_long_window():
    def packed(bits):
        packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: bits})
        return packer.compress(pcap()) + packer.flush()

    assert read(packed(28)).lengths == [60, 9000, 1514]
    with pytest.raises(jamlink.InputError, match="unpack it first with `zstd -d --long=31`"):
        read(packed(30))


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
