"""A peer that breaks the protocol ends the run, and is named."""

import pytest

import jamlink
from emulator.link.timebase import NEVER
from emulator.scenario.resolve import prepare
from emulator.wire.frames import (
    Arrival,
    Arrived,
    AttemptHeader,
    Completion,
    Fragment,
    Frame,
    Horizon,
    Jam,
    Jammed,
    Note,
    Offer,
    Part,
    Reply,
    Turn,
    Wait,
)
from emulator.wire.messages import Ready, Start, Totals
from tests.helpers import busy, case_setup
from tests.memory_net import MemoryNet

MS = 1_000_000
# The sender idles at 0. At 10 ms packets 0 and 1 arrive, and the first takes until 12 ms.
CASE = {"lengths": [2000], "arrivals": [(10_000, 2000)] * 2, "jams": [], "duration": 30_000}
BYTES = Fragment(0, bytes(1000)), Fragment(1000, bytes(1000))


def header(time=10 * MS, packet=0, length=2000):
    return AttemptHeader(time, packet, length, length, 0, 0)


def say(net, source, target, said):
    peer = net.peer(source, target)
    for item in said:
        (peer.send if isinstance(item, Frame) else peer.tell)(item)


def blames(net, source, problem):
    with pytest.raises(jamlink.RunError, match=f"^the {source} broke the protocol: .*{problem}"):
        net.run()


@pytest.mark.parametrize(
    ("said", "problem"),
    [
        ([header(time=10 * MS + 1)], "out of turn"),
        ([header(), *BYTES, header(12 * MS, 1)], "out of turn"),  # before the news of that turn
        ([Wait(20 * MS), Wait(21 * MS)], "out of turn"),
        ([Wait(10 * MS)], "ends before it begins"),
        ([header(packet=7)], "packet 7"),
        ([header(length=100)], "packet 0"),
        ([Fragment(0, b"x")], "fragment is out of place"),
        ([header(), BYTES[1]], "fragment is out of place"),
        ([header(), *BYTES, Fragment(2000, b"x")], "fragment is out of place"),
        ([Completion(0)], "unexpected COMPLETION"),
        ([Offer(5)], "unexpected OFFER"),
        ([Reply(1, b"")], "unexpected REPLY"),
        ([Ready()], "unexpected `ready`"),
        ([Start(0)], "unexpected `start`"),
        ([Totals(final=True)], "final report before the end"),
        ([Note(b"{")], "unreadable note"),
        ([Note(b'{"type": "gossip"}')], "unreadable note"),
        ([Note(b'{"type": "\xff"}')], "unreadable note"),
        ([Part(bytes(1100))] * 1000, "message is too long"),
    ],
)
def test_by_the_sender(each_protocol, said, problem):
    net = MemoryNet(case_setup(CASE, "fifo")).start()
    net.wait(10 * MS)  # the news of the turn is on its way, so these come in before the answer
    net.roles["sender"].jammer.handlers = Deaf()
    say(net, "sender", "jammer", said)
    blames(net, "sender", problem)


class Deaf(dict):
    """Handlers that take any frame and do nothing."""

    def get(self, kind):
        return lambda frame, now: None


@pytest.mark.parametrize("then", [[header(12 * MS, 1)], [Wait(25 * MS)], []])
def test_an_attempt_whose_bytes_never_come(each_protocol, then):
    net = MemoryNet(case_setup(CASE | {"duration": 30_000 if then else 12_000}, "fifo")).start()
    net.wait(10 * MS)
    net.roles["sender"].jammer.handlers = Deaf()
    say(net, "sender", "jammer", [header(), BYTES[0]])
    net.wait(3 * MS)
    say(net, "sender", "jammer", then or [Totals(final=True)])
    blames(net, "sender", "bytes of the last attempt are missing")


@pytest.mark.parametrize(("said", "problem"), [(header(), "ATTEMPT"), (Reply(1, b""), "REPLY")])
def test_by_the_receiver(each_protocol, said, problem):
    net = MemoryNet(case_setup(CASE, "fifo")).start()
    say(net, "receiver", "jammer", [said])
    blames(net, "receiver", f"unexpected {problem}")


def test_a_version_that_was_not_offered():
    net = MemoryNet(case_setup(CASE, "fifo"), versions={"jammer": 1})
    net.run(until=lambda: hasattr(net.roles["sender"], "jammer"))
    say(net, "sender", "jammer", [Ready(protocol=2)])
    blames(net, "sender", "version 2, which was not offered")


def test_an_offer_longer_than_the_longest_length(each_protocol):
    net = MemoryNet(prepare(busy(), tunnel=True)).start()
    say(net, "sender", "jammer", [Offer(3201)])
    blames(net, "sender", "3201 bytes is too long")


def test_an_arrival_that_no_client_sent(each_protocol):
    net = MemoryNet(prepare(busy({"policy.name": "fifo"}), tunnel=True)).start()
    say(net, "sender", "jammer", [Offer(10)])
    blames(net, "jammer", "an arrival that no client sent")


@pytest.mark.parametrize(
    ("version", "target", "said", "problem"),
    [
        (1, "sender", [Completion(1)], "completion with no attempt"),
        (1, "sender", [Horizon(1)], "unexpected HORIZON"),
        (1, "sender", [Arrival(1, 0, 2**32 - 1), Turn(1)], "4294967295 bytes, which is not one of"),
        (1, "sender", [Arrival(1, 0, 1999)], "1999 bytes, which is not one of"),
        (2, "sender", [Completion(1)], "unexpected COMPLETION"),
        (2, "sender", [Horizon(5), Arrived(5, 2000)], "arrival is out of date"),
        (2, "sender", [Arrived(5, 2001)], "too long"),
        (2, "sender", [Horizon(5), Jammed(5, 6)], "jam is out of date"),
        (2, "sender", [Jammed(6, 5)], "ends before it starts"),
        (2, "sender", [Horizon(5), Horizon(4)], "horizon has moved back"),
        (2, "sender", [Horizon(NEVER)], "beyond any link time"),
        (2, "sender", [Turn(2**128 - 1)], "beyond any link time"),
        (2, "sender", [Start(0)], "unexpected `start`"),
        (2, "receiver", [Horizon(1)], "unexpected HORIZON"),
        (2, "receiver", [Reply(1, b"")], "unexpected REPLY"),
    ],
)
def test_by_the_jammer(version, target, said, problem):
    net = MemoryNet(case_setup(CASE, "fifo"), versions={"jammer": version}).start()
    net.wait(MS)
    say(net, "jammer", target, said)
    blames(net, "jammer", problem)


def test_frames_of_the_link_before_the_start(each_protocol):
    net = MemoryNet(case_setup(CASE, "fifo"))
    net.silence("receiver")
    net.wait(MS)
    say(net, "jammer", "sender", [Jam(1)])
    blames(net, "jammer", "unexpected JAM")


def test_a_goodbye_before_the_end(each_protocol):
    for source, target, problem in (
        ("jammer", "sender", "the jammer ended the run early"),
        ("receiver", "jammer", "the receiver left"),
    ):
        net = MemoryNet(case_setup(CASE, "fifo")).start()
        net.peer(source, target).close(None)
        with pytest.raises(jamlink.RunError, match=problem):
            net.run()


@pytest.mark.parametrize(("name", "off_by"), [("delivered_packets", -1), ("delivered_bytes", 1)])
def test_receipts_that_do_not_match_the_link(each_protocol, monkeypatch, name, off_by):
    net = MemoryNet(case_setup(CASE, "fifo"))
    receiver = net.roles["receiver"]
    honest, right = receiver.counts, {"delivered_packets": 2, "delivered_bytes": 4000}[name]
    monkeypatch.setattr(receiver, "counts", lambda: honest() | {name: honest()[name] + off_by})
    with pytest.raises(jamlink.RunError, match=f"counts {right + off_by} {name}, the link {right}"):
        net.run()
