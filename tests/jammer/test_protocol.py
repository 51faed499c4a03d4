"""The whole protocol, with no socket and no real clock."""

import random

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jamlink
from emulator.results.result import history_of
from emulator.runs.simulator import run_simulation
from emulator.scenario.resolve import prepare
from emulator.wire.datagram import MAX_DATAGRAM, MAX_LOCAL_DATAGRAM, Envelope, Hop, Kind
from emulator.wire.older import frames
from emulator.wire.peer import Peer
from tests.helpers import CASES, busy, case_setup, cases, conformance_parameters, signed_lengths
from tests.memory_net import ADDRESSES, MemoryNet, epoch, frames_on

pytestmark = pytest.mark.usefixtures("each_protocol")


def simulated(setup):
    return run_simulation(setup, setup.choose_policy())


@pytest.mark.parametrize(
    ("number", "each_protocol"),
    [(number, version) for number in range(len(CASES)) for version in (3, 1 + number % 2)],
    indirect=["each_protocol"],
)
def test_conformance(number):
    case = CASES[number]
    for policy, expected in case["attempts"].items():
        setup = case_setup(case, policy, **conformance_parameters(policy))
        assert signed_lengths(MemoryNet(setup).run()) == expected, policy


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    cases(speedups=(1, "7/3")),
    st.sampled_from(["immediate", "deferred", "1B"]),
    st.sampled_from(["fifo", "prudent-greedy", "greedy-cover", "mgreedy"]),
    st.sampled_from([0, 0.2]),
    st.integers(0, 1000),
    st.booleans(),
)
def test_any_case_equals_its_simulation(case, feedback, policy, faults, seed, local):
    setup = case_setup(case, policy, feedback, flush_after="3B")
    assert MemoryNet(setup, faults, seed, local=local).run().digest == simulated(setup).digest


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("key", [None, b"sixteen bytes or more"])
@pytest.mark.parametrize("local", [False, True])
def test_faults_are_lag_and_nothing_else(seed, key, local):
    setup = prepare(busy())
    net = MemoryNet(setup, faults=0.2, seed=seed, key=key, local=local)
    result = net.run()
    expected = simulated(setup)
    assert result.digest == expected.digest
    delivered = expected.attempts[expected.attempts["delivered"]]
    assert [(d.packet, d.data) for d in net.deliveries] == [
        (packet, net.payload(packet, length))
        for packet, length in delivered[["packet", "length"]].tolist()
    ]
    assert result.summary["resent_datagrams"] > 0
    assert result.summary["lag_us"]["delivery"]["p99"] > 3000
    assert max(len(data) for *_, data in net.wire) <= (
        MAX_LOCAL_DATAGRAM if local else MAX_DATAGRAM
    )


@pytest.mark.parametrize("feedback", ["immediate", "deferred"])
def test_bytes_are_paced_and_a_stump_is_what_came_before_the_jam(feedback):
    setup = prepare(busy({"link.feedback": feedback}))
    net = MemoryNet(setup)
    result = net.run()
    zero = epoch(net)
    for source, target, edge in (("sender", "jammer", 0), ("jammer", "receiver", 1)):
        lateness = []
        for at, frame in frames_on(net, source, target):
            if isinstance(frame, frames.AttemptHeader):
                start = frame.time
            elif isinstance(frame, frames.Fragment):
                lateness.append(at - zero - start - 1000 * (frame.offset + edge * len(frame.data)))
        assert min(lateness) >= 0
        assert sorted(lateness)[len(lateness) // 2] <= 60_000
    jammed = [row for row in history_of(result).attempts.tolist() if not row[4]]
    assert result.summary["stumps"] == len(jammed) > 0
    assert result.summary["stump_bytes"] == sum((end - start) // 1000 for start, end, *_ in jammed)


def test_a_jam_stops_the_senders_fragments():
    case = {"lengths": [8000], "arrivals": [(0, 8000)], "jams": [(1500, 9000)], "duration": 9000}
    net = MemoryNet(case_setup(case, "fifo"))
    net.run()
    sent = [f for _, f in frames_on(net, "sender", "jammer") if isinstance(f, frames.Fragment)]
    assert [fragment.offset for fragment in sent] == [0, 1100]


def test_lag_is_measured_across_different_clocks():
    offsets = {"sender": 5 * 10**11, "receiver": -(10**11)}
    summary = MemoryNet(prepare(busy()), offsets=offsets, latency=50_000).run().summary
    assert summary["clock_uncertainty_us"] == 50
    for lag in summary["lag_us"].values():
        assert lag["p50"] == pytest.approx(50, abs=1)


def test_a_link_too_fast_for_the_path_says_so(each_protocol):
    # Version 1 falls further behind with each attempt; the others by the round trip, once.
    setup = prepare(busy())
    latency = 2_000_000 if each_protocol == 1 else 30_000_000
    result = MemoryNet(setup, latency=latency).run()
    assert result.digest == simulated(setup).digest
    assert not result.summary["kept_up"]
    assert "lower link.rate" in result.summary["notes"][0]
    with pytest.raises(jamlink.RunError, match=r"over run\.max_lag"):
        MemoryNet(prepare(busy({"run.max_lag": "50ms"})), latency=latency).run()
    assert MemoryNet(prepare(busy({"run.max_lag": "50ms"}))).run().summary["kept_up"]


@pytest.mark.parametrize("name", ["sender", "receiver", "jammer"])
@pytest.mark.parametrize("local", [False, True])
def test_silence_is_noticed_within_four_seconds(name, local):
    net = MemoryNet(prepare(busy({"run.duration": "60s"})), local=local)
    net.run(until=lambda: len(net.deliveries) > 20)
    net.silence(name)
    since = net.now
    with pytest.raises(jamlink.RunError, match=f"the {name} vanished"):
        net.run()
    assert 2e9 < net.now - since < 4e9


def test_foreign_datagrams_are_counted_and_change_nothing():
    setup = prepare(busy())
    envelope = Envelope()
    net = MemoryNet(setup)
    net.run(until=lambda: len(net.deliveries) > 20)
    real = next(data for _, source, _, data in reversed(net.wire) if source == "sender")
    run = envelope.open(real)[2]
    elsewhere = ("127.0.0.1", 9)
    own = ADDRESSES["sender"]
    for data, source in [
        (b"", elsewhere),
        (random.Random(0).randbytes(200), elsewhere),
        (real[:-1], own),
        (real[:2] + b"\x09" + real[3:], own),
        (envelope.seal(Kind.DATA, Hop.FROM_SENDER, run ^ 2, 0, 0, b""), own),
        (envelope.seal(Kind.DATA, Hop.FROM_SENDER, run, 10**9, 0, b""), own),
        (envelope.seal(Kind.HELLO, Hop.FROM_SENDER, 0, 5, 0, b""), elsewhere),
        (real, elsewhere),
        (Envelope(b"k" * 16).seal(Kind.HELLO, Hop.FROM_SENDER, 0, 5, 0, b""), elsewhere),
    ]:
        net.roles["jammer"].receive(data, source, net.now)
    net.roles["receiver"].receive(real, ADDRESSES["jammer"], net.now)
    result = net.run()
    assert result.digest == simulated(setup).digest
    assert result.summary["ignored_datagrams"] == {
        "stray": 2,
        "damaged": 1,
        "wrong version": 1,
        "stale": 2,
        "second sender": 2,
        "wrong key": 1,
        "at the sender or receiver": 1,
    }


def test_a_corrupted_payload_fails_the_run(monkeypatch):
    net = MemoryNet(prepare(busy()))
    transmit = Peer.transmit

    def damage(peer, kind, seq, ack, body):
        if peer.name == "receiver" and len(body) > 1000:
            body = body[:500] + bytes([body[500] ^ 1]) + body[501:]
        transmit(peer, kind, seq, ack, body)

    monkeypatch.setattr(Peer, "transmit", damage)
    with pytest.raises(jamlink.RunError, match="failed its checksum"):
        net.run()


def test_thousands_of_lengths_and_ticks_beyond_64_bits():
    changes = {"link.lengths": range(1, 3000), "link.rate": "1234567891bit/s"}
    changes |= {"link.speedup": "100003/99991", "run.duration": "2ms", "jams.mean_gap": "30us"}
    setup = prepare(busy(changes | {"policy.name": "fifo"}))
    assert setup.duration > 2**64
    expected = jamlink.simulate(setup.scenario, optimum_budget=0.2)
    assert MemoryNet(setup).run().digest == expected.digest
    assert 0 < expected.delivered_bytes <= expected.optimum.upper * 1.001
