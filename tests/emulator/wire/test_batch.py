"""The codec of protocol version 3, and what the roles make of batches that are wrong."""

import contextlib
import random
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jamlink
from emulator.scenario.resolve import prepare
from emulator.wire import batch
from emulator.wire.datagram import MAX_BODY, Envelope, Hop, Kind, RejectedError
from emulator.wire.messages import Ready
from emulator.wire.peer import Peer
from tests.helpers import busy, digest
from tests.memory_net import ADDRESSES, MemoryNet

time, word, data = st.integers(0, 2**127), st.integers(0, 2**32 - 1), st.binary(max_size=40)
identity = time, time, word, word, word, word, data | st.just(bytes(3000))
ending = st.none() | time, st.integers(0, 2), st.none() | time, st.integers(1, 2), st.none() | word
pairs = st.lists(st.tuples(time, time), max_size=4)


def records(kind, record):
    return st.builds(kind, st.lists(record, min_size=1, max_size=50))


any_section = st.one_of(
    st.builds(batch.News, st.none() | time, pairs, pairs, st.booleans()),
    records(batch.Offers, st.builds(batch.Offered, time, word, st.booleans())),
    records(batch.Decisions, st.builds(batch.Upload, *identity) | data | time | st.none()),
    records(batch.Crossings, st.builds(batch.Crossing, *identity, *ending)),
    records(batch.Replies, st.tuples(word, data, st.none() | time)),
)


@given(any_section)
def test_a_section_of_any_size_and_with_any_times_comes_through_small_datagrams(section):
    posted, got = [], []
    ours = Peer("jammer", Hop.FROM_SENDER, 1, Envelope(), posted.append)
    theirs = Peer("sender", Hop.TO_SENDER, 1, Envelope(), None)
    theirs.handlers[type(section)] = lambda piece, _: got.append(piece)
    ours.agree(Ready(protocol=3))
    ours.send(section)
    while not ours.stream.settled:
        ours.stream.flush(0)
        while posted:
            kind, _, _, seq, ack, body = Envelope().open(posted.pop(0))
            assert len(body) <= MAX_BODY
            theirs.receive(kind, seq, ack, body, 0)
        ours.stream.on_ack(seq + 1, bytes(8), 0)
    if isinstance(section, batch.News):
        assert got == [section]
    else:
        assert [record for piece in got for record in piece.records] == section.records


@pytest.mark.parametrize(
    "body",
    [
        b"\xdd\x7f\xff\xff\xff",  # a list that claims two thousand million items
        b"\x91\x92\xa6offers\xdd\x0f\xff\xff\xff\x92\x01\x01",
        b"\x91\x92\xa4note\xc6\x7f\xff\xff\xff",
        b"\x91" * 60_000,
        b"\x91\x92\xa4news\xda\xe0\x00" + b"9" * 0xE000,
        b"\x91\x92\xa6gossip\x01",
        b"\x91\x92\xa2\xff\xfe\x01",
    ],
    ids=range(7),
)
def test_a_malformed_batch_is_rejected_within_memory_that_its_size_bounds(body):
    tracemalloc.start()
    with pytest.raises(RejectedError, match="damaged"):
        batch.unpack(body)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000


def test_a_malformed_batch_is_counted_and_the_run_goes_on():
    net = MemoryNet(prepare(busy())).start()
    net.wait(10_000_000)
    run, stream = Envelope().open(net.wire[-1][3])[2], net.peer("jammer", "sender").stream
    wrong = Envelope().seal(Kind.DATA, Hop.FROM_SENDER, run, stream._expected, 0, b"\x92\x01", 3)
    net.roles["jammer"].receive(wrong, ADDRESSES["sender"], net.now)
    result = net.run()
    assert (result.digest, result.summary["ignored_datagrams"]) == (digest(busy()), {"damaged": 1})


def mangled(body, rng):
    """Most changes are to the first bytes of the batch, where its structure is."""
    at = min(int(rng.expovariate(1 / 25)), len(body) - 1)
    awkward = [b"\xc0", b"\xff", b"\x00", b"\x90", b"\xcf" + b"\xff" * 8, b"\xa41e30", b"\xc4\x00"]
    return (
        body[:at] + rng.choice([*awkward, rng.randbytes(1)]) + body[at + rng.choice([1, 1, 3, 5]) :]
    )


def fuzz(seed, monkeypatch):
    rng, transmit = random.Random(seed), Peer.transmit

    def sometimes_mangle(peer, kind, seq, ack, body):
        is_hit = kind == Kind.DATA and batch.is_batch(body) and rng.random() < 0.2
        transmit(peer, kind, seq, ack, mangled(body, rng) if is_hit else body)

    tunnel = seed % 2 == 1
    changes = {"run.duration": "15ms", "jams.duration": "1ms", "link.delay": "1ms"}
    net = MemoryNet(prepare(busy(changes), tunnel=tunnel), local=True).start()
    with monkeypatch.context() as patch, contextlib.suppress(jamlink.JamlinkError):
        patch.setattr(Peer, "transmit", sometimes_mangle)
        for _ in range(10 * tunnel):
            net.client.send(bytes(2000))
            net.server.send(b"reply")
            net.wait(1_000_000)
        net.wait(5 * 10**9)
        return not net.running
    return True


def test_no_mangled_batch_crashes_a_role_or_hangs_it(monkeypatch):
    """A role must ignore it, or else end the run with a message."""
    assert [seed for seed in range(150) if not fuzz(seed, monkeypatch)] == []
