"""A peer that breaks the protocol ends the run, and is named."""

import pytest

import jamlink
from emulator.link.timebase import NEVER
from emulator.scenario.resolve import prepare
from emulator.wire.batch import (
    Crossing,
    Crossings,
    Decisions,
    News,
    Note,
    Offered,
    Offers,
    Part,
    Replies,
    Rest,
    Section,
    Upload,
)
from emulator.wire.messages import Ready, Start, Totals
from emulator.wire.older import frames
from tests.helpers import busy, case_setup
from tests.memory_net import MemoryNet

MS = 1_000_000
# The sender idles at 0. At 10 ms packets 0 and 1 arrive, and the first takes until 12 ms.
CASE = {"lengths": [2000], "arrivals": [(10_000, 2000)] * 2, "jams": [], "duration": 30_000}
OFFER = Offers([Offered(0, 5)])
REPLY = Replies([(1, b"", 0)])


def attempt(time=10 * MS, packet=0, length=2000, sent=0):
    return Decisions([Upload(time, packet, length, length, 0, 0, bytes(sent))])


def crossing(end=None):
    return Crossings([Crossing(0, 0, 1, 1, 0, 0, b"", end)])


def say(net, source, target, said):
    peer = net.peer(source, target)
    for item in said:
        if isinstance(item, frames.Frame):
            peer.send_frame(item)
        elif isinstance(item, Section):
            peer.send(item)
        else:
            peer.tell(item)


def blames(net, source, problem):
    with pytest.raises(jamlink.RunError, match=f"^the {source} broke the protocol: .*{problem}"):
        net.run()


@pytest.mark.parametrize(
    ("said", "problem"),
    [
        ([attempt(time=10 * MS + 1)], "out of turn"),
        ([attempt(sent=2000), attempt(12 * MS, 1)], "out of turn"),  # before the news of that turn
        ([Decisions([20 * MS, 21 * MS])], "out of turn"),
        ([Decisions([10 * MS])], "ends before it begins"),
        ([attempt(packet=7)], "packet 7"),
        ([attempt(length=100)], "packet 0"),
        ([Decisions([b"x"])], "fragment is out of place"),
        ([attempt(sent=2000), Decisions([b"x"])], "fragment is out of place"),
        ([News(0)], "unexpected `news`"),
        ([OFFER], "unexpected `offers`"),
        ([REPLY], "unexpected `replies`"),
        ([Ready()], "unexpected `ready`"),
        ([Start(0)], "unexpected `start`"),
        ([Totals(final=True)], "final report before the end"),
        ([Note(b"{")], "unreadable note"),
        ([Note(b'{"type": "gossip"}')], "unreadable note"),
        ([Note(b'{"type": "\xff"}')], "unreadable note"),
    ],
)
def test_by_the_sender(each_protocol, said, problem):
    net = MemoryNet(case_setup(CASE, "fifo")).start()
    net.wait(10 * MS)  # the news of the turn is on its way, so these come in before the answer
    net.roles["sender"].jammer.handlers = Deaf()
    say(net, "sender", "jammer", said)
    blames(net, "sender", problem)


@pytest.mark.parametrize(
    ("version", "said", "problem"),
    [
        (2, [frames.AttemptHeader(0, 0, 9, 9, 0, 0), frames.Fragment(1, b"x")], "out of place"),
        (2, [frames.Completion(0)], "unexpected COMPLETION"),
        (2, [frames.PartFrame(bytes(1100))] * 1000, "message is too long"),
        (3, [Part(bytes(60_000))] * 300, "message is too long"),
        (3, [Part(b"\x92"), Rest(b"\x01")], "make no section"),
    ],
)
def test_by_the_sender_in_one_version(version, said, problem):
    net = MemoryNet(case_setup(CASE, "fifo"), versions={"sender": version}, local=True).start()
    say(net, "sender", "jammer", said)
    blames(net, "sender", problem)


class Deaf(dict):
    """Handlers that take anything and do nothing."""

    def get(self, kind, default=None):
        return lambda item, now: None


@pytest.mark.parametrize("then", [[attempt(12 * MS, 1)], [Decisions([25 * MS])], []])
def test_an_attempt_whose_bytes_never_come(each_protocol, then):
    net = MemoryNet(case_setup(CASE | {"duration": 30_000 if then else 12_000}, "fifo")).start()
    net.wait(10 * MS)
    net.roles["sender"].jammer.handlers = Deaf()
    say(net, "sender", "jammer", [attempt(sent=1000)])
    net.wait(3 * MS)
    say(net, "sender", "jammer", then or [Totals(final=True)])
    blames(net, "sender", "bytes of the last attempt are missing")


@pytest.mark.parametrize(("said", "problem"), [(attempt(), "`decisions`"), (REPLY, "`replies`")])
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
    say(net, "sender", "jammer", [Offers([Offered(0, 3201)])])
    blames(net, "sender", "3201 bytes is too long")


def test_an_arrival_that_no_client_sent(each_protocol):
    net = MemoryNet(prepare(busy({"policy.name": "fifo"}), tunnel=True)).start()
    say(net, "sender", "jammer", [OFFER])
    blames(net, "jammer", "an arrival that no client sent")


@pytest.mark.parametrize(
    ("version", "target", "said", "problem"),
    [
        (1, "sender", [frames.Completion(1)], "completion with no attempt"),
        (1, "sender", [News(1)], "unexpected `news`"),
        (
            1,
            "sender",
            [frames.Arrival(1, 0, 2**32 - 1)],
            "4,294,967,295 bytes, which is not one of",
        ),
        (1, "sender", [frames.Arrival(1, 0, 1999)], "1,999 bytes, which is not one of"),
        (2, "sender", [frames.Completion(1)], "unexpected COMPLETION"),
        (2, "receiver", [frames.Fragment(0, b"x")], "fragment is out of place"),
        (2, "receiver", [frames.AttemptHeader(0, 0, 9, 9, 0, 0)] * 2, "unexpected ATTEMPT"),
        (3, "sender", [News(arrivals=[(5, 1, 1)])], "news of an arrival"),
        *(
            (version, *case)
            for version in (2, 3)
            for case in [
                ("sender", [News(5), News(arrivals=[(5, 2000)])], "arrival is out of date"),
                ("sender", [News(arrivals=[(5, 2001)])], "too long"),
                ("sender", [News(5), News(jams=[(5, 6)])], "jam is out of date"),
                ("sender", [News(jams=[(6, 5)])], "ends before it starts"),
                ("sender", [News(6, jams=[(5, NEVER)])], "news of a jam .* too early"),
                ("sender", [News(5), News(4)], "horizon has moved back"),
                ("sender", [News(NEVER - 1, turn=True)], "beyond the wall clock"),
                ("sender", [Start(0)], "unexpected `start`"),
                ("receiver", [News(1)], "unexpected `news`"),
                ("receiver", [REPLY], "unexpected `replies`"),
                ("receiver", [crossing(end=NEVER)], "far future"),
            ]
        ),
    ],
)
def test_by_the_jammer(version, target, said, problem):
    net = MemoryNet(case_setup(CASE, "fifo"), versions={"jammer": version}).start()
    net.wait(MS)
    say(net, "jammer", target, said)
    blames(net, "jammer", problem)


def test_news_of_the_link_before_the_start(each_protocol):
    net = MemoryNet(case_setup(CASE, "fifo"))
    net.silence("receiver")
    net.wait(MS)
    say(net, "jammer", "sender", [News(1)])
    blames(net, "jammer", "unexpected `news`")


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
    honest = receiver.counts
    right = {"delivered_packets": 2, "delivered_bytes": 4000}[name]
    monkeypatch.setattr(receiver, "counts", lambda: honest() | {name: honest()[name] + off_by})
    with pytest.raises(jamlink.RunError, match=f"counts {right + off_by} {name}, the link {right}"):
        net.run()
