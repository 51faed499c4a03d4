"""The receiving end on its own. Link time 0 is at 1,000 ns, and a tick is a nanosecond."""

import zlib
from types import SimpleNamespace

import pytest

from emulator.endpoints.receiving import Delivery, ReceivingEnd
from emulator.wire.batch import JAMMED, LOST, Crossing, Crossings
from jamlink import RunError
from tests.helpers import RecordingPeer


def piece(data=b"data\0\0", packet=7, **ending):
    return Crossing(0, packet, 6, 4, 3, zlib.crc32(b"data\0\0"), data, **ending)


def receive(*pieces):
    """The pieces come 100 ns apart, from 1,100 ns on."""
    delivered = []
    application = SimpleNamespace(outbox=[])
    end = ReceivingEnd(RecordingPeer("jammer"), 1, 0, application, [delivered.append])
    end.clock.epoch_ns = 1000
    for number, one in enumerate(pieces, 1):
        end.handlers[Crossings](Crossings([one]), 1000 + 100 * number)
        end.poll(1000 + 100 * number)
    return delivered, end.counts(), application.outbox


def test_a_stump_is_discarded_and_a_whole_packet_loses_its_padding():
    stump = piece(b"dat"), piece(b"", end=50, fate=JAMMED)
    delivered, counts, _ = receive(*stump, piece(b"dat"), piece(b"a\0\0", end=360))
    assert delivered == [Delivery(7, 3, b"data", reassembly_ns=100, lag_ns=40)]
    assert counts == {"delivered_packets": 1, "delivered_bytes": 6, "stumps": 1, "stump_bytes": 3}


def test_each_packet_meets_the_fate_that_the_jammer_gives_it():
    delivered, counts, handed_over = receive(
        piece(packet=0, end=10, delay=290),
        piece(packet=1, end=20, flipped_bit=14),
        piece(packet=2, end=30, fate=LOST),
        piece(packet=3, end=40, copies=2),
    )
    assert [delivery.packet for delivery in delivered] == [1, 0, 3]
    assert handed_over == [(3, b"dcta"), (3, b"data"), (3, b"data"), (3, b"data")]
    assert (counts["delivered_packets"], counts["stumps"]) == (3, 0)


@pytest.mark.parametrize(
    ("pieces", "problem"),
    [
        ([piece(b"dat", end=1)], "packet 7 failed its checksum"),
        ([piece(b"dat"), piece(b"a\0!", end=1)], "packet 7 failed its checksum"),
        ([piece(b"dat"), piece(b"long")], "fragment is out of place"),
        ([piece(end=10**10)], "far future"),
        ([piece(end=1, delay=2**100)], "far future"),
    ],
)
def test_what_is_not_a_whole_packet(pieces, problem):
    with pytest.raises(RunError, match=problem):
        receive(*pieces)
