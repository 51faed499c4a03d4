"""The same link with shortest-first, written plainly in SimPy."""

import csv
import random
from collections import deque
from collections.abc import Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]


def run(lengths: list[int], load: float, jam_gap: float, duration: float, path: str) -> int:
    """Times are in bytes. Writes the attempts and returns how many there were."""
    env, rng = simpy.Environment(), random.Random(1)
    queues: dict[int, deque[int]] = {length: deque() for length in lengths}
    attempts = []
    arrived = env.event()

    def arrivals() -> Process:
        nonlocal arrived
        rate, packet = load * len(lengths) / sum(lengths), 0
        while True:
            yield env.timeout(rng.expovariate(rate))
            queues[rng.choice(lengths)].append(packet)
            packet += 1
            if not arrived.triggered:
                arrived.succeed()

    def send() -> Process:
        nonlocal arrived
        while True:
            length, start = next((n for n in lengths if queues[n]), 0), env.now
            try:
                if not length:
                    arrived = env.event()
                    yield arrived
                    continue
                yield env.timeout(length)
                attempts.append((start, env.now, queues[length].popleft(), length, "delivered"))
            except simpy.Interrupt:
                if length:
                    attempts.append((start, env.now, queues[length][0], length, "jammed"))

    def jams() -> Process:
        while True:
            yield env.timeout(rng.expovariate(1 / jam_gap))
            sender.interrupt()

    sender = env.process(send())
    env.process(arrivals())
    env.process(jams())
    env.run(until=duration)
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows(attempts)
    return len(attempts)
