"""The three roles joined in memory, on a clock that only the test moves."""

import heapq
import itertools
import random
from pathlib import Path

from emulator.net.datagram import Envelope
from emulator.record.directory import claim
from jamlink import load_run
from jammer.protocol import Jammer
from receiver.protocol import Receiver
from sender.filler import Filler
from sender.protocol import Sender

ADDRESSES = {"jammer": ("127.0.0.1", 1), "sender": ("127.0.0.1", 2), "receiver": ("127.0.0.1", 3)}
_runs = itertools.count()


class QuietHost:
    clock_name = ""

    def say(self, text):
        pass

    warn = say


class MemoryNet:
    """`faults` is the chance of each of: loss, a double, and a delay of up to 3 ms."""

    def __init__(self, setup, faults=0.0, seed=0, offsets=None, latency=20_000, key=None):
        self.now, self.wire, self.deliveries = 10**12, [], []
        self._faults, self._latency, self._random = faults, latency, random.Random(seed)
        self._offsets = dict.fromkeys(ADDRESSES, 0) | (offsets or {})
        self._flying, self._order = [], itertools.count()
        self.folder = claim(Path(f"memory-{next(_runs)}"), setup.scenario)
        names = {address: name for name, address in ADDRESSES.items()}
        host, envelope = QuietHost(), Envelope(key)
        self.filler = Filler()
        self.roles = {
            "jammer": Jammer(
                host,
                envelope,
                lambda data, to: self.send("jammer", names.get(to), data),
                setup,
                self.folder,
            ),
            "sender": Sender(host, envelope, self._from("sender"), self.filler),
            "receiver": Receiver(host, envelope, self._from("receiver")),
        }
        self.roles["receiver"].consumers.append(self.deliveries.append)
        self._deadlines = dict.fromkeys(self.roles, self.now)

    def _from(self, name):
        return lambda data: self.send(name, "jammer", data)

    def send(self, source, target, data):
        self.wire.append((self.now, source, target, data))
        chance = self._random.random
        if target is None or chance() < self._faults:
            return
        for _ in range(1 + (chance() < self._faults)):
            delay = self._latency + int(chance() * 3e6 * (chance() < self._faults))
            heapq.heappush(
                self._flying, (self.now + delay, next(self._order), source, target, data)
            )

    def step(self):
        name = min(self._deadlines, key=self._deadlines.get)
        if self._flying and self._flying[0][0] <= self._deadlines[name]:
            self.now, _, source, name, data = heapq.heappop(self._flying)
            if name not in self._deadlines:
                return
            self.roles[name].receive(data, ADDRESSES[source], self.now + self._offsets[name])
        else:
            self.now = max(self.now, self._deadlines[name])
        role, offset = self.roles[name], self._offsets[name]
        if role.finished:
            del self._deadlines[name]
        else:
            self._deadlines[name] = role.poll(self.now + offset) - offset

    def silence(self, name):
        del self._deadlines[name]

    def run(self, until=lambda: False):
        for _ in range(2_000_000):
            if not self._deadlines or until():
                return None if self._deadlines else load_run(self.folder)
            self.step()
        raise AssertionError("the roles never finished")
