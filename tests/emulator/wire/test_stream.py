"""The reliable stream on its own: two ends, and datagrams carried by hand."""

import random
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.wire.datagram import MAX_BODY, MAX_LOCAL_BODY, Kind, RejectedError
from emulator.wire.older.frames import Fragment, pack
from emulator.wire.stream import WINDOW, WINDOW_BYTES, ReliableStream

MS = 1_000_000


class End(ReliableStream):
    def __init__(self, count=0, size=1100, max_body=MAX_BODY):
        """It has `count` frames to send; at the default size, each fills a datagram."""
        self.out, self.got = [], []
        super().__init__(lambda *datagram: self.out.append(datagram))
        self.room = max_body
        for number in range(count):
            self.send(pack(Fragment(number, bytes(size))))

    def emit(self, now):
        self.flush(now)
        datagrams, self.out = self.out, []
        return datagrams

    def take(self, datagrams, now):
        for kind, seq, ack, body in datagrams:
            if kind == Kind.DATA:
                self.got += [frame.offset for frame in self.on_data(seq, ack, body, now)]
            else:
                self.on_ack(ack, body, now)


def numbers(datagrams):
    return [seq for kind, seq, *_ in datagrams if kind == Kind.DATA]


@given(st.integers(0, 1000), st.sampled_from([0, 0.1, 0.4]), st.sampled_from([10, 1100]))
def test_frames_come_in_order_and_once_whatever_the_network_does(seed, loss, size):
    rng, ends, flying = random.Random(seed), [End(150, size), End(90, size)], []
    for now in range(0, 60_000 * MS, MS):
        for index, end in enumerate(ends):
            for datagram in end.emit(now):
                copies = (rng.random() >= loss) + (rng.random() < loss / 4)
                flying += [(now + rng.randint(0, 4 * MS), 1 - index, datagram)] * copies
        for _, index, datagram in [entry for entry in flying if entry[0] <= now]:
            ends[index].take([datagram], now)
        flying = [entry for entry in flying if entry[0] > now]
        if ends[0].settled and ends[1].settled:
            break
    assert (ends[1].got, ends[0].got) == (list(range(150)), list(range(90)))


def test_small_frames_share_a_datagram():
    assert len(End(100, size=4).emit(0)) == 1


def test_the_window_is_bounded_in_datagrams_and_in_bytes():
    assert len(End(200).emit(0)) == WINDOW
    large = End(2000, max_body=MAX_LOCAL_BODY)
    in_flight = sum(len(body) for *_, body in large.emit(0))
    assert WINDOW_BYTES <= in_flight < WINDOW_BYTES + MAX_LOCAL_BODY
    assert large.congested
    assert not End(200).congested


def test_an_acknowledgement_is_delayed_and_rides_on_data_if_there_is_any():
    one, other = End(1), End()
    other.take(one.emit(0), 0)
    assert (other.emit(0), other.deadline) == ([], 4 * MS)
    other.send(pack(Fragment(0, b"")))
    one.take(answer := other.emit(MS), MS)
    assert [kind for kind, *_ in answer] == [Kind.DATA]
    assert one.settled
    assert [kind for kind, *_ in one.emit(5 * MS)] == [Kind.ACK]


def test_only_the_hole_is_sent_again():
    one, other = End(5), End()
    sent = one.emit(0)
    other.take(sent[:1] + sent[2:], MS)
    one.take(other.emit(MS), 2 * MS)
    again = one.emit(2 * MS)
    assert numbers(again) == [1]
    other.take(again, 3 * MS)
    assert (other.got, one.resent) == ([0, 1, 2, 3, 4], 1)


def test_timeouts_back_off_to_a_limit_and_resend_one_large_datagram_at_a_time():
    one, times = End(200, max_body=MAX_LOCAL_BODY), [0]
    assert len(one.emit(0)) == 4
    for _ in range(12):
        times.append(one.deadline)
        assert numbers(one.emit(times[-1])) == [0]
    gaps = [(later - earlier) // MS for earlier, later in pairwise(times)]
    assert gaps == [7, 7, 7, 14, 28, 56, 112, 224, 400, 400, 400, 400]


@pytest.mark.parametrize(
    ("datagram", "reason"),
    [
        ((Kind.DATA, WINDOW, 0, b""), "stale"),
        ((Kind.DATA, 0, 1, b""), "stale"),  # it acknowledges what was never sent
        ((Kind.DATA, 0, 0, b"\xff"), "damaged"),
        ((Kind.ACK, 0, 0, b"short"), "damaged"),
    ],
)
def test_a_datagram_that_makes_no_sense_changes_nothing(datagram, reason):
    end = End()
    with pytest.raises(RejectedError, match=reason):
        end.take([datagram], 0)
    end.take(End(1).emit(0), 0)
    assert end.got == [0]
