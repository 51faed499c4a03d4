"""The forwarder on its own. A byte takes 10 ticks, and a fragment is 4 bytes."""

from fractions import Fraction

import pytest

from emulator.link.journal import EndedAttempt, Fate
from emulator.link.pace import Pace
from emulator.link.packet import Packet
from emulator.link.timebase import NEVER, Timebase
from emulator.wire.frames import AttemptHeader, Completion, Fragment, Jam
from jamlink import RunError
from jammer.forwarder import Forwarder, Upload
from tests.helpers import RecordingPeer

HEADER = AttemptHeader(100, 0, 10, 10, 0, 0)


@pytest.fixture
def receiver():
    return RecordingPeer("receiver")


@pytest.fixture
def forwarder(receiver):
    pace = Pace(Timebase(Fraction(8 * 10**8)))
    pace.begin(100, 10)
    return Forwarder(RecordingPeer("sender"), receiver, pace, fragment=4)


def begin(forwarder, data, header=HEADER):
    upload = Upload(header)
    upload.data += data
    forwarder.begin(upload)
    return upload


def ending(time, fate, start=100):
    return [EndedAttempt(start, time, Packet(0, 0, 10), fate, (time - start) // 10)]


def test_a_fragment_leaves_when_its_last_byte_has_crossed(forwarder, receiver):
    begin(forwarder, b"0123456789")
    steps = []
    for time in (139, 140, 179, 199):
        forwarder.release(time)
        steps.append((receiver.take(), forwarder.next_time))
    assert steps == [
        ([], 140),
        ([HEADER, Fragment(0, b"0123")], 180),
        ([], 180),
        ([Fragment(4, b"4567")], NEVER),
    ]
    forwarder.end(ending(200, Fate.DELIVERED))
    forwarder.release(200)
    assert receiver.take() == [Fragment(8, b"89"), Completion(200)]


@pytest.mark.parametrize(("time", "stump"), [(101, []), (159, [Fragment(0, b"01234")])])
def test_a_jam_leaves_the_bytes_that_came_before_it(forwarder, receiver, time, stump):
    begin(forwarder, b"0123456789")
    forwarder.end(ending(time, Fate.JAMMED))
    forwarder.release(1000)
    assert receiver.take() == [HEADER, *stump, Jam(time)]


def test_late_bytes_hold_up_their_attempt_and_those_behind_it(forwarder, receiver):
    late, second = begin(forwarder, b"0123"), AttemptHeader(200, 1, 10, 10, 0, 0)
    begin(forwarder, b"abcdefghij", second)
    forwarder.end(ending(200, Fate.DELIVERED) + ending(210, Fate.JAMMED, start=200))
    forwarder.release(1000)
    assert (receiver.take(), forwarder.drained, forwarder.next_time) == ([], False, NEVER)
    late.data += b"456789"
    forwarder.release(1000)
    whole = [HEADER, Fragment(0, b"0123456789"), Completion(200)]
    assert receiver.take() == [*whole, second, Fragment(0, b"a"), Jam(210)]
    assert forwarder.drained


def test_bytes_that_will_never_come(forwarder):
    begin(forwarder, b"012345678").closed = True
    forwarder.end(ending(200, Fate.DELIVERED))
    with pytest.raises(RunError, match="the sender broke the protocol"):
        forwarder.release(200)
