import contextlib
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.endpoints.lag import LagMeter
from emulator.runtime.address import parse_address
from emulator.wire.batch import Replies
from emulator.wire.datagram import MAX_BODY, Envelope, RejectedError
from emulator.wire.older import frames
from emulator.wire.older.translator import Translator
from jamlink import InputError

time, u64, u32 = (st.integers(0, 2**bits - 1) for bits in (128, 64, 32))
data = st.binary(max_size=60)
any_frame = st.one_of(
    st.builds(frames.Arrival, time, u64, u32),
    *(st.builds(kind, time) for kind in (frames.Jam, frames.Completion, frames.Turn, frames.Wait)),
    st.builds(frames.AttemptHeader, time, u64, u32, u32, u32, u32),
    st.builds(frames.Offer, u32),
    st.builds(frames.Arrived, time, u32),
    st.builds(frames.Labelled, time, u32, time, st.integers(-(2**31), 2**31 - 1)),
    st.builds(frames.Jammed, time, time),
    st.builds(frames.Horizon, time),
    *(st.builds(kind, u32, data) for kind in (frames.Fragment, frames.Reply)),
    *(st.builds(kind, data) for kind in (frames.NoteFrame, frames.PartFrame)),
)


def packed(some):
    return b"".join(frames.pack(frame) for frame in some)


@given(st.lists(any_frame, max_size=6))
def test_frames_round_trip(some):
    assert frames.unpack(packed(some)) == some


@settings(max_examples=500)
@given(
    st.lists(any_frame, max_size=3), st.integers(0, 200), st.integers(0, 8), st.binary(max_size=8)
)
def test_a_mangled_body_is_rejected_or_means_exactly_what_it_says(some, at, cut, insert):
    body = packed(some)
    body = body[:at] + insert + body[at + cut :]
    with contextlib.suppress(RejectedError):
        assert packed(frames.unpack(body)) == body


@pytest.mark.parametrize("key", [None, b"a key of some length"])
def test_every_truncation_and_flipped_bit_is_rejected(key):
    envelope = Envelope(key)
    fields = (6, 1, 2**63, 5, 4, b"body")
    sealed = envelope.seal(*fields)
    assert envelope.open(sealed) == fields
    flipped = [
        (int.from_bytes(sealed) ^ 1 << n).to_bytes(len(sealed)) for n in range(8 * len(sealed))
    ]
    for bad in [*flipped, *(sealed[:size] for size in range(len(sealed))), sealed + b"\0"]:
        with pytest.raises(RejectedError):
            envelope.open(bad)


@pytest.mark.parametrize(("version", "most"), [(1, 1232), (2, 65_000), (3, 65_000)])
def test_version_1_allows_no_large_datagrams(version, most):
    envelope = Envelope()
    body = bytes(most - len(envelope.seal(6, 0, 1, 0, 0, b"")))
    assert envelope.open(envelope.seal(6, 0, 1, 0, 0, body, version))[-1] == body
    with pytest.raises(RejectedError, match="damaged"):
        envelope.open(envelope.seal(6, 0, 1, 0, 0, body + b"x", version))


@pytest.mark.parametrize("other", [None, b"another key entirely"])
def test_the_wrong_key_is_named(other):
    with pytest.raises(RejectedError, match="wrong key"):
        Envelope(b"a key of some length").open(Envelope(other).seal(1, 0, 0, 0, 0, b""))


@pytest.mark.parametrize("size", [0, 1, MAX_BODY - 7, MAX_BODY - 6, 65_507])
def test_a_long_reply_goes_in_parts_that_fit(size):
    whole = random.Random(size).randbytes(size)
    parts = list(Translator(in_jammer=True).write(Replies([(3, whole, 0)]), 2, MAX_BODY))
    assert b"".join(part.data for part in parts) == whole
    assert max(len(frames.pack(part)) for part in parts) <= MAX_BODY
    assert parts[-1].flow == 3


def test_lag_percentiles_are_within_one_percent():
    rng, meter = random.Random(1), LagMeter()
    samples = sorted(int(rng.lognormvariate(12, 1)) for _ in range(10_000))
    meter.add(samples[::2])
    meter.add(samples[1::2])
    lag = meter.read()
    expected = [samples[index] / 1000 for index in (4999, 9899, -1, 0)]
    assert [lag.p50, lag.p99, lag.max, lag.min] == pytest.approx(expected, rel=0.01, abs=0.05)


@pytest.mark.parametrize(
    ("text", "shown"),
    [("[::1]:80", "[::1]:80"), ("localhost:53", "127.0.0.1:53"), (":9", "127.0.0.1:9")],
)
def test_addresses(text, shown):
    assert str(parse_address(text)) == shown


@pytest.mark.parametrize("text", ["::1:80", "127.0.0.1", "127.0.0.1:70000", "127.0.0.1:0", ""])
def test_bad_addresses(text):
    with pytest.raises(InputError, match="write it like"):
        parse_address(text)
