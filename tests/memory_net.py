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
_runs = itertools.count()


class QuietHost:
    story = None

    def __init__(self, clock_name="", version=None):
        self.clock_name, self.version, self.warnings = clock_name, version or newest_version(), []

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
        self._net, self._role, self.heard, self.sent, self.outbox = net, role, [], [], []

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
    """`faults` is the chance of each of: loss, a double, and a delay of up to 3 ms.

    `local` roles share a machine. `versions` gives some roles an older protocol version.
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
        self.now, self.wire, self.deliveries = 10**12, [], []
        self.faults, self.latency, self._random = faults, latency, random.Random(seed)
        self.cut_off = set()
        """Roles whose datagrams, to and from them, are lost."""
        self.offsets = dict.fromkeys(ADDRESSES, 0) | (offsets or {})
        self._flying, self._order = [], itertools.count()
        self.folder = claim(Path(f"memory-{next(_runs)}"), setup.scenario)
        self._recording = Recording(setup, self.folder)
        hosts = {n: QuietHost("here" * local, (versions or {}).get(n)) for n in ADDRESSES}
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
        jammer, envelope = self.roles["jammer"], Envelope()
        run = envelope.open(self.wire[-1][3])[2] if run is None else run
        number = next(self._order) if number is None else number
        body = json.dumps({"command": name, **arguments}).encode()
        request = envelope.seal(Kind.CONTROL, Hop.FROM_CONTROL, run, number, 0, body)
        jammer.receive(request, ("127.0.0.1", 9), self.now)
        self.wake("jammer")
        return json.loads(envelope.open(jammer.outbox.pop()[0])[-1]) if jammer.outbox else None

    def wake(self, name):
        self._deadlines[name] = self.now

    def _send(self, source, target, data):
        self.wire.append((self.now, source, target, data))
        chance = self._random.random
        if target is None or {source, target} & self.cut_off or chance() < self.faults:
            return
        for _ in range(1 + (chance() < self.faults)):
            at = self.now + self.latency + int(chance() * 3e6 * (chance() < self.faults))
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
        role, offset = self.roles[name], self.offsets[name]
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
        for _ in range(2_000_000):
            if not self._deadlines or until():
                return None if self._deadlines else load_run(self.folder)
            self.step()
        raise AssertionError("the roles never finished")

    def wait(self, nanoseconds):
        """Run until that much later, and no further."""
        end = self.now + nanoseconds
        self.run(lambda: min([*self._deadlines.values(), *[f[0] for f in self._flying[:1]]]) > end)
        self.now = end

    def start(self):
        """Run until link time 0."""
        self.run(until=lambda: self.roles["jammer"].stage.name == "RUNNING")
        self.wait(5_000_000)
        return self


def items_on(net, source, target):
    """Each frame or whole section, with the time at which it first left."""
    seen, parts = set(), b""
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
