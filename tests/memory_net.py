"""The three roles joined in memory, on a clock that only the test moves."""

import heapq
import itertools
import json
import random
from pathlib import Path

from emulator.link.packet import Packet
from emulator.link.story import Story
from emulator.results.directory import claim
from emulator.runtime.environment import newest_version
from emulator.wire import batch
from emulator.wire.datagram import Envelope, Hop, Kind
from emulator.wire.messages import Start, from_note
from emulator.wire.older import frames
from emulator.wire.older.translator import Translator
from jamlink import load_run
from jammer.protocol import Jammer
from jammer.recording import Recording
from receiver.protocol import Receiver
from sender.protocol import Sender

ADDRESSES = {"jammer": ("127.0.0.1", 1), "sender": ("127.0.0.1", 2), "receiver": ("127.0.0.1", 3)}
_NAMES = {address: name for name, address in ADDRESSES.items()}
_COMMANDER = ("127.0.0.1", 9)
_LONGEST_FAULTY_DELAY_NS = 3_000_000
_LEAD_NS = 5_000_000
"""From when the jammer tells the roles to start until link time 0."""
_MOST_STEPS = 2_000_000
_runs = itertools.count()


class QuietHost:
    """Stands for a role's process. It keeps the warnings, and prints nothing."""

    story = None

    def __init__(self, clock_name="", version=None):
        self.clock_name = clock_name
        self.version = version or newest_version()
        self.warnings = []

    def say(self, text):
        pass

    def tell_launcher(self, **message):
        pass

    def warn(self, text):
        self.warnings.append(text)


class Software:
    """Stands for the application at one end of a tunnel."""

    flows = turned_away = overflowed = undeliverable = 0

    def __init__(self, net, role):
        self._net = net
        self._role = role
        self.heard = []
        self.sent = []
        self.outbox = []

    def start(self, take):
        self._take = take

    def send(self, data, flow=1, *, ago=0):
        """The role's kernel has had the datagram for `ago` nanoseconds."""
        self.sent.append(self._net.now - ago)
        self._take([(flow, data, self._net.now - ago + self._net.offsets[self._role])])
        self._net.wake(self._role)

    def take_waiting(self):
        pass

    def deliver_all(self, due):
        self.heard += [(self._net.now, data) for _, data in due]


class MemoryNet:
    """The three roles of one run, and a simulated network that carries their datagrams.

    Args:
        faults: The chance, for each datagram, of each of: loss, a copy, and a delay of up to 3 ms.
        offsets: By role, how far its clock is ahead, in nanoseconds.
        latency: Of each hop, in nanoseconds.
        local: Whether the roles share a machine.
        versions: By role, an older protocol version for it to speak.
        narrated: Whether each role tells its events, which gather in `told`.
    """

    def __init__(
        self,
        setup,
        faults=0.0,
        seed=0,
        *,
        offsets=None,
        latency=20_000,
        key=None,
        local=False,
        versions=None,
        narrated=False,
        stoppable=False,
        **sender_options,
    ):
        self.now = 10**12
        self.wire = []
        """The time, source, target and bytes of every datagram that has been sent."""
        self.deliveries = []
        self.faults = faults
        self.latency = latency
        self._random = random.Random(seed)
        self.cut_off = set()
        """Roles whose datagrams, to and from them, are lost."""
        self.offsets = dict.fromkeys(ADDRESSES, 0) | (offsets or {})
        self._flying = []
        self._order = itertools.count()
        self.folder = claim(Path(f"memory-{next(_runs)}"), setup.scenario)
        self._recording = Recording(setup, self.folder)
        clock_name = "here" if local else ""
        hosts = {name: QuietHost(clock_name, (versions or {}).get(name)) for name in ADDRESSES}
        self.stories = {name: Story() for name in hosts if narrated}
        self.told = dict.fromkeys(self.stories, "")
        for name, story in self.stories.items():
            hosts[name].story = story
        envelope = Envelope(key)
        self.client = Software(self, "sender") if setup.tunnel else None
        self.server = Software(self, "receiver") if setup.tunnel else None
        self.roles = {
            "jammer": Jammer(hosts["jammer"], envelope, setup, stoppable=stoppable),
            "sender": Sender(
                hosts["sender"],
                envelope,
                loopback=local,
                application=self.client,
                **sender_options,
            ),
            "receiver": Receiver(
                hosts["receiver"],
                envelope,
                loopback=local,
                consumers=[self.deliveries.append],
                application=self.server,
            ),
        }
        self._deadlines = dict.fromkeys(self.roles, self.now)

    def payload(self, number, length):
        return self.roles["sender"].payloads.load(Packet(number, 0, length))[0]

    def peer(self, source, target):
        """The end of a conversation through which a test can speak for `source`."""
        self.wake(source)
        role = self.roles[source]
        return role._roster.peers[target] if source == "jammer" else role.jammer

    def command(self, name, number=None, run=None, **arguments):
        """Send a command as `jamlink ctl` would, and return its answer, if there is one."""
        jammer = self.roles["jammer"]
        envelope = Envelope()
        run = envelope.open(self.wire[-1][3])[2] if run is None else run
        number = next(self._order) if number is None else number
        body = json.dumps({"command": name, **arguments}).encode()
        request = envelope.seal(Kind.CONTROL, Hop.FROM_CONTROL, run, number, 0, body)
        jammer.receive(request, _COMMANDER, self.now)
        self.wake("jammer")
        return json.loads(envelope.open(jammer.outbox.pop()[0])[-1]) if jammer.outbox else None

    def wake(self, name):
        self._deadlines[name] = self.now

    def _send(self, source, target, data):
        self.wire.append((self.now, source, target, data))
        chance = self._random.random
        if target is None or {source, target} & self.cut_off or chance() < self.faults:
            return
        copies = 2 if chance() < self.faults else 1
        for _ in range(copies):
            at = self.now + self.latency
            delay = int(chance() * _LONGEST_FAULTY_DELAY_NS)
            if chance() < self.faults:
                at += delay
            heapq.heappush(self._flying, (at, next(self._order), source, target, data))

    def step(self):
        name = min(self._deadlines, key=self._deadlines.get)
        if self._flying and self._flying[0][0] <= self._deadlines[name]:
            at, _, source, name, data = heapq.heappop(self._flying)
            self.now = max(self.now, at)
            if name not in self._deadlines:
                return
            self.roles[name].receive(data, ADDRESSES[source], self.now + self.offsets[name])
        else:
            self.now = max(self.now, self._deadlines[name])
        role = self.roles[name]
        offset = self.offsets[name]
        self._deadlines[name] = role.poll(self.now + offset) - offset
        role.hand_over()
        for data, address in role.outbox:
            self._send(name, "jammer" if address is None else _NAMES.get(address), data)
        role.outbox.clear()
        self._recording.take(self.roles["jammer"].events)
        if name in self.stories:
            self.told[name] += self.stories[name].take()
        if role.finished:
            del self._deadlines[name]

    @property
    def running(self):
        return bool(self._deadlines)

    def silence(self, name):
        del self._deadlines[name]

    def run(self, until=lambda: False):
        """Run until the roles have finished, and return the result; or until a condition holds."""
        for _ in range(_MOST_STEPS):
            if not self.running:
                return load_run(self.folder)
            if until():
                return None
            self.step()
        raise AssertionError("the roles never finished")

    def wait(self, nanoseconds):
        """Run until that much later, and no further."""
        end = self.now + nanoseconds
        self.run(until=lambda: self._next_step_at() > end)
        self.now = end

    def _next_step_at(self):
        deadline = min(self._deadlines.values())
        return min(deadline, self._flying[0][0]) if self._flying else deadline

    def start(self):
        """Run until link time 0."""
        self.run(until=lambda: self.roles["jammer"].stage.name == "RUNNING")
        self.wait(_LEAD_NS)
        return self


def items_on(net, source, target):
    """Each frame or whole section, with the time at which it first left."""
    seen = set()
    parts = b""
    for at, one, other, data in net.wire:
        kind, _, _, seq, _, body = Envelope().open(data)
        if (one, other, kind) == (source, target, Kind.DATA) and seq not in seen:
            seen.add(seq)
            for item in batch.unpack(body) if batch.is_batch(body) else frames.unpack(body):
                if isinstance(item, batch.Part):
                    parts += item.data
                elif isinstance(item, batch.Rest):
                    yield at, batch.join(parts + item.data)
                    parts = b""
                else:
                    yield at, item


def frames_on(net, source, target):
    """The same as frames, so that one test can read any version."""
    translator = Translator(in_jammer=source == "jammer")
    for at, item in items_on(net, source, target):
        said = [item] if isinstance(item, frames.Frame) else translator.write(item, 2, 2**16)
        yield from ((at, frame) for frame in said)


def epoch(net):
    told = frames_on(net, "jammer", "sender")
    notes = (frame.data for _, frame in told if isinstance(frame, frames.NoteFrame))
    return next(m.epoch_ns for m in map(from_note, notes) if isinstance(m, Start))
