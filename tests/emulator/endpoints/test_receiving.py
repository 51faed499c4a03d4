"""The receiving end on its own. Link time 0 is at 1,000 ns, and a tick is a nanosecond."""

import zlib

import pytest

from emulator.endpoints.receiving import Delivery, ReceivingEnd
from emulator.wire.frames import AttemptHeader, Completion, Fragment, Jam
from jamlink import RunError
from tests.helpers import RecordingPeer

HEADER = AttemptHeader(0, 7, 6, 4, 3, zlib.crc32(b"data\0\0"))
FIRST, SECOND = Fragment(0, b"dat"), Fragment(3, b"a\0\0")


def receive(*frames):
    """The frames come 100 ns apart, from 1,100 ns on."""
    delivered = []
    end = ReceivingEnd(RecordingPeer("jammer"), 1, 0, [delivered.append])
    end.clock.epoch_ns = 1000
    for number, frame in enumerate(frames, 1):
        end.handlers[type(frame)](frame, 1000 + 100 * number)
    return delivered, end.counts()


def test_a_stump_is_discarded_and_a_whole_packet_loses_its_padding():
    delivered, counts = receive(HEADER, FIRST, Jam(50), HEADER, FIRST, SECOND, Completion(660))
    assert delivered == [Delivery(7, 3, b"data", reassembly_ns=300, lag_ns=40)]
    assert counts == {"delivered_packets": 1, "delivered_bytes": 6, "stumps": 1, "stump_bytes": 3}


@pytest.mark.parametrize(
    ("frames", "problem"),
    [
        ([HEADER, FIRST, Completion(1)], "packet 7 failed its checksum"),
        ([HEADER, FIRST, Fragment(3, b"a\0!"), Completion(1)], "packet 7 failed its checksum"),
        ([HEADER, SECOND], "fragment is out of place"),
        ([HEADER, FIRST, Fragment(3, b"long")], "fragment is out of place"),
        ([FIRST], "fragment is out of place"),
        ([HEADER, HEADER], "unexpected ATTEMPT"),
        ([Completion(1)], "unexpected COMPLETION"),
        ([Jam(1)], "unexpected JAM"),
    ],
)
def test_what_is_not_a_whole_packet(frames, problem):
    with pytest.raises(RunError, match=problem):
        receive(*frames)
