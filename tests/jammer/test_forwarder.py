"""The forwarder on its own. A byte takes 10 ticks, and a fragment is 4 bytes."""

from fractions import Fraction

import pytest

from emulator.link.journal import EndedAttempt, Fate
from emulator.link.pace import Pace
from emulator.link.packet import Packet
from emulator.link.timebase import NEVER, Timebase
from emulator.wire.batch import DELIVERED, JAMMED, Upload
from jamlink import RunError
from jammer.forwarder import Forwarder
from tests.helpers import RecordingPeer


@pytest.fixture
def receiver():
    return RecordingPeer("receiver")


@pytest.fixture
def forwarder(receiver):
    pace = Pace(Timebase(Fraction(8 * 10**8)))
    pace.begin(100, 10)
    return Forwarder(RecordingPeer("sender"), receiver, pace, fragment=4)


def begin(forwarder, data, start=100, packet=0):
    forwarder.begin(upload := Upload(start, packet, 10, 10, 0, 0, data))
    return upload


def ending(time, fate, start=100):
    return EndedAttempt(start, time, Packet(0, 0, 10), fate, (time - start) // 10)


def passed_on(receiver):
    records = (record for section in receiver.take() for record in section.records)
    return [(r.packet, r.data, *([] if r.end is None else [r.end, r.fate])) for r in records]


def test_a_fragment_leaves_when_its_last_byte_has_crossed(forwarder, receiver):
    upload = begin(forwarder, b"0123456789")
    steps = []
    for time in (139, 140, 179, 199):
        forwarder.release([], time, upload)
        steps.append((passed_on(receiver), forwarder.next_time))
    assert steps == [([], 140), ([(0, b"0123")], 180), ([], 180), ([(0, b"4567")], NEVER)]
    forwarder.release([ending(200, Fate.DELIVERED)], 200, upload)
    assert passed_on(receiver) == [(0, b"89", 200, DELIVERED)]


@pytest.mark.parametrize(("time", "stump"), [(101, b""), (159, b"01234")])
def test_a_jam_leaves_the_bytes_that_came_before_it(forwarder, receiver, time, stump):
    begin(forwarder, b"0123456789")
    forwarder.release([ending(time, Fate.JAMMED)], 1000, None)
    assert passed_on(receiver) == [(0, stump, time, JAMMED)]


def test_an_attempt_waits_for_its_late_bytes(forwarder, receiver):
    late = begin(forwarder, b"0123")
    forwarder.release([ending(200, Fate.DELIVERED)], 1000, late)
    assert (receiver.take(), forwarder.drained, forwarder.next_time) == ([], False, NEVER)
    late.data += b"456789"
    begin(forwarder, b"abcdefghij", 200, 1)
    forwarder.release([ending(210, Fate.JAMMED, start=200)], 1000, None)
    assert passed_on(receiver) == [(0, b"0123456789", 200, DELIVERED), (1, b"a", 210, JAMMED)]
    assert forwarder.drained


def test_bytes_that_will_never_come(forwarder):
    begin(forwarder, b"012345678")
    with pytest.raises(RunError, match="the sender broke the protocol"):
        forwarder.release([ending(200, Fate.DELIVERED)], 200, None)
