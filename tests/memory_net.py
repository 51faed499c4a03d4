"""The three roles joined in memory, on a clock that only the test moves."""

import heapq
import itertools
import random
from pathlib import Path

from emulator.net import frames
from emulator.net.datagram import Envelope, Kind
from emulator.net.messages import Start, from_note
from emulator.record.directory import claim
from jamlink import load_run
from jammer.protocol import Jammer
from receiver.protocol import Receiver
from sender.filler import Filler
from sender.protocol import Sender

ADDRESSES = {"jammer": ("127.0.0.1", 1), "sender": ("127.0.0.1", 2), "receiver": ("127.0.0.1", 3)}
_runs = itertools.count()


class QuietHost:
    def __init__(self, clock_name):
        self.clock_name, self.cpu_ns = clock_name, 0

    def cpu_clock(self):
        return self.cpu_ns

    def say(self, text):
        pass

    warn = say


class MemoryNet:
    """`faults` is the chance of each of: loss, a double, and a delay of up to 3 ms.

    `local` roles share a machine, on which core 7 is reserved for them. Like the shell, the net
    polls a role as far ahead as it allows, and then keeps it from the network until the deadline.
    """

    def __init__(
        self, setup, faults=0.0, seed=0, offsets=None, latency=20_000, key=None, local=False
    ):
        self.now, self.wire, self.deliveries = 10**12, [], []
        self.faults, self.latency, self._random = faults, latency, random.Random(seed)
        self._offsets = dict.fromkeys(ADDRESSES, 0) | (offsets or {})
        self._flying, self._order = [], itertools.count()
        self.folder = claim(Path(f"memory-{next(_runs)}"), setup.scenario)
        names = {address: name for name, address in ADDRESSES.items()}
        host = self.host = QuietHost("here" if local else "")
        envelope = Envelope(key)
        self.filler = Filler()
        self.roles = {
            "jammer": Jammer(
                host,
                envelope,
                lambda data, to: self.send("jammer", names.get(to), data),
                setup,
                self.folder,
                core=7,
            ),
            "sender": Sender(host, envelope, self._from("sender"), self.filler),
            "receiver": Receiver(host, envelope, self._from("receiver")),
        }
        self.roles["receiver"].consumers.append(self.deliveries.append)
        self._deadlines = dict.fromkeys(self.roles, self.now)
        self._held_until = dict.fromkeys(self.roles, self.now)

    def _from(self, name):
        return lambda data: self.send(name, "jammer", data)

    def send(self, source, target, data):
        now = max(self.now, self._held_until[source])
        self.wire.append((now, source, target, data))
        chance = self._random.random
        if target is None or chance() < self.faults:
            return
        for _ in range(1 + (chance() < self.faults)):
            delay = self.latency + int(chance() * 3e6 * (chance() < self.faults))
            heapq.heappush(self._flying, (now + delay, next(self._order), source, target, data))

    def step(self):
        name = min(self._deadlines, key=self._deadlines.get)
        if self._flying and self._flying[0][0] <= self._deadlines[name]:
            self.now, order, source, name, data = heapq.heappop(self._flying)
            if name not in self._deadlines:
                return
            if self.now < self._held_until[name]:
                heapq.heappush(self._flying, (self._held_until[name], order, source, name, data))
                return
            self.roles[name].receive(data, ADDRESSES[source], self.now + self._offsets[name])
        else:
            self.now = max(self.now, self._deadlines[name])
        role, offset = self.roles[name], self._offsets[name]
        if role.finished:
            del self._deadlines[name]
            return
        deadline = self._deadlines[name] = role.poll(self.now + offset) - offset
        unread = any(at <= self.now and to == name for at, _, _, to, _ in self._flying)
        if self.now < deadline <= self.now + role.foresight_ns and not unread:
            self._held_until[name] = deadline
            role.poll(deadline + offset)  # its deadline stays, as the shell looks again then

    def silence(self, name):
        del self._deadlines[name]

    def run(self, until=lambda: False):
        for _ in range(2_000_000):
            if not self._deadlines or until():
                return None if self._deadlines else load_run(self.folder)
            self.step()
        raise AssertionError("the roles never finished")


def frames_on(net, source, target):
    for at, one, other, data in net.wire:
        kind, *_, body = Envelope().open(data)
        if (one, other, kind) == (source, target, Kind.DATA):
            yield from ((at, frame) for frame in frames.unpack(body))


def epoch(net):
    notes = (f for _, f in frames_on(net, "jammer", "sender") if isinstance(f, frames.Note))
    return next(m.epoch_ns for m in map(from_note, notes) if isinstance(m, Start))
