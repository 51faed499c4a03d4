"""When datagrams leave, and how few: read from the recorded datagrams, on the test's clock."""

import pytest

from emulator.scenario.resolve import prepare
from emulator.wire.datagram import MAX_DATAGRAM, Envelope, Kind
from emulator.wire.older import frames
from emulator.wire.stream import CONGESTED_BYTES, WINDOW_BYTES
from tests.helpers import busy, case_setup, digest
from tests.memory_net import MemoryNet, epoch, frames_on

LASTING = {"jams.duration": "3ms", "link.feedback": "300us", "run.seed": 987654321}
ADAPTIVE = {"adversary": {"name": "reactive", "delay": "100us", "refill": "5ms"}}
MS = 1_000_000


def kinds_on(net, source, target):
    return {type(frame) for _, frame in frames_on(net, source, target)}


@pytest.mark.parametrize("changes", [LASTING, LASTING | ADAPTIVE])
@pytest.mark.parametrize(("latency", "faults"), [(20_000, 0), (5 * MS, 0), (20_000, 0.2)])
def test_no_news_leaves_before_its_time(each_protocol, changes, latency, faults):
    net = MemoryNet(prepare(busy(changes)), faults, latency=latency)
    assert net.run().digest == digest(busy(changes))
    for role in ("sender", "receiver"):
        told = list(frames_on(net, "jammer", role))
        zero = epoch(net)
        timed = [(at - zero, frame) for at, frame in told if hasattr(frame, "time")]
        assert len(timed) > 300
        assert all(frame.time <= now for now, frame in timed)
        # "It lasts until the next tick" says only that the jam is on now.
        assert all(f.end <= now + 1 for now, f in timed if isinstance(f, frames.Jammed))
        notes = b"".join(frame.data for _, frame in told if isinstance(frame, frames.NoteFrame))
        assert (b"greedy" in notes) == (role == "sender")
        assert b"987654321" not in notes
        assert b"poisson" not in notes


def test_bytes_are_passed_on_at_the_link_time_of_their_last(each_protocol):
    case = {"lengths": [3000], "arrivals": [(0, 3000)] * 9, "jams": [7500], "duration": 40_000}
    net = MemoryNet(case_setup(case, "fifo"))
    lags = net.run().summary["lag_us"]
    assert (lags["feedback"]["max"], lags["delivery"]["max"]) == (20, 20)
    for at, frame in frames_on(net, "jammer", "receiver"):
        if isinstance(frame, frames.AttemptHeader):
            start = epoch(net) + frame.time
        elif isinstance(frame, frames.Fragment):
            assert at == start + 1000 * (frame.offset + len(frame.data))


def test_a_far_sender_adds_its_round_trip_once():
    scenario = busy({"run.duration": "2s"})
    net = MemoryNet(prepare(scenario), latency=5 * MS)
    assert net.run().digest == digest(scenario)
    # The round trip to the sender, the gap between news, and the hop to the receiver.
    assert max(delivery.lag_ns for delivery in net.deliveries) <= 10 * MS + MS + 5 * MS


def test_a_jam_is_told_on_time_while_a_decision_is_still_on_its_way():
    case = {"lengths": [3000], "arrivals": [(1000, 3000)], "jams": [1100], "duration": 10_000}
    net = MemoryNet(case_setup(case, "fifo"), latency=400_000)
    assert net.run().summary["lag_us"]["feedback"]["max"] == 400


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("old", ["sender", "receiver", "jammer"])
def test_one_role_that_speaks_only_an_older_version(old, version):
    net = MemoryNet(prepare(busy()), versions={old: version}, local=True)
    assert net.run().digest == digest(busy())
    for role in ("sender", "receiver"):
        versions = {data[2] for _, *ends, data in net.wire if role in ends}
        assert versions == {1, version if old in (role, "jammer") else 3}
    assert (frames.Turn in kinds_on(net, "jammer", "sender")) == (
        old != "receiver" and version == 1
    )


def test_an_adaptive_adversary_gets_each_turn_answered_before_the_link_goes_on():
    net = MemoryNet(prepare(busy(ADAPTIVE)), latency=MS)
    assert net.run().digest == digest(busy(ADAPTIVE))
    told = frames_on(net, "jammer", "sender")
    asked = [at for at, frame in told if isinstance(frame, frames.Turn)]
    sent = frames_on(net, "sender", "jammer")
    answered = [at for at, f in sent if isinstance(f, frames.AttemptHeader | frames.Wait)]
    assert len(asked) == len(answered) > 200
    assert all(turn >= answer + MS for turn, answer in zip(asked[1:], answered, strict=False))


@pytest.mark.parametrize("local", [False, True])
def test_what_fell_due_in_a_stall_goes_in_batches(local):
    scenario = busy({"link.rate": "80Mbit/s", "jams.mean_gap": "400us", "run.duration": "200ms"})
    net = MemoryNet(prepare(scenario), local=local).start()
    net.now += 300 * MS
    stalled = net.now
    result = net.run()
    assert result.digest == digest(scenario)
    assert result.summary["attempts"] > 1000
    sent = [data for at, *_, data in net.wire if at >= stalled]
    data = [datagram for datagram in sent if Envelope().open(datagram)[0] == Kind.DATA]
    assert len(data) < 100 if local else max(map(len, data)) <= MAX_DATAGRAM
    assert net.now - stalled < 5 * MS  # a round trip for each attempt would take 40 ms


def test_a_busy_link_is_served_once_a_millisecond():
    scenario = busy({"link.rate": "400Mbit/s", "run.duration": "300ms"})
    net = MemoryNet(prepare(scenario), local=True)
    result = net.run()
    assert result.digest == digest(scenario)
    assert result.summary["attempts"] > 4 * len(net.wire)
    assert result.summary["lag_us"]["delivery"]["max"] < 1100


@pytest.mark.parametrize("name", ["sender", "receiver"])
def test_a_congested_hop_holds_the_link_back_and_memory_stays_bounded(each_protocol, name):
    changes = {"link.rate": "800Mbit/s", "link.lengths": [50_000], "run.duration": "500ms"}
    scenario = busy(changes | {"arrivals": {"kind": "burst", "count": 1000}})
    net = MemoryNet(prepare(scenario), local=True).start()
    net.wait(10 * MS)
    net.cut_off = {name}
    before = net.command("counters")["delivered_bytes"]
    net.wait(400 * MS)
    crossed = net.command("counters")["delivered_bytes"] - before
    assert crossed < 2 * (CONGESTED_BYTES + WINDOW_BYTES)  # unhindered, it would be 35 MB
    assert net.roles["sender"].counts()["attempts"] < 400
    net.cut_off = set()
    assert net.run().digest == digest(scenario)


def test_replies_that_find_a_hop_congested_are_dropped_and_counted(each_protocol):
    for name in ("sender", "receiver"):
        net = MemoryNet(prepare(busy({"jams": None}), tunnel=True)).start()
        net.cut_off = {name}
        for _ in range(40):
            net.server.send(bytes(50_000))
            net.wait(MS)
        net.cut_off = set()
        dropped = net.run().summary["dropped_replies"]
        assert dropped > 20
        assert dropped + len(net.client.heard) == 40
