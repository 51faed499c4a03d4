"""Real processes and sockets, all on loopback."""

import csv
import ctypes
import os
import random
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import psutil
import pytest
import trio

from emulator.runtime.address import parse_address
from jamlink import load_run

PATIENCE = float(os.environ.get("JAMLINK_TEST_PATIENCE", 120))
"""Seconds until a test counts as hung; no test depends on being quicker."""

ORDINARY = ["unshare", "--user", "--map-user=1000", "--map-group=1000"] * (os.geteuid() == 0)
"""For root, this prefix takes away its user id and all its capabilities."""


def free_port(host="127.0.0.1"):
    """A port that is free for UDP and TCP.

    It lies below the ephemeral range, so the kernel gives it to no other socket before it is used.
    """
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in random.SystemRandom().sample(range(20_000, 32_768), 100):
        with (
            socket.socket(family, socket.SOCK_DGRAM) as udp,
            socket.socket(family, socket.SOCK_STREAM) as tcp,
            suppress(OSError),
        ):
            udp.bind((host, port))
            tcp.bind((host, port))
            return port
    pytest.fail(f"found no free port on {host}")


def needs(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"{' and '.join(missing)} is not installed")


def needs_namespaces():
    needs("unshare")
    probe = [*ORDINARY, "unshare", "--user", "--map-root-user", "--net", "true"]
    if subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("this system lets no ordinary user make namespaces")


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def words_of(process):
    """Its command line. It may have ended since it was listed."""
    try:
        return process.cmdline()
    except psutil.NoSuchProcess:
        return []


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def counters_when(link, condition, pause=0.02):
    deadline = time.monotonic() + PATIENCE
    while not condition(counters := link.counters()):
        assert time.monotonic() < deadline, counters
        time.sleep(pause)
    return counters


class Program:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def output(self):
        return self._log.read_text()

    async def says(self, pattern):
        while not (match := re.search(pattern, self.output)):
            assert self.process.returncode is None or re.search(pattern, self.output), self.output
            await trio.sleep(0.02)
        return match

    async def ends(self, status=0):
        assert await self.process.wait() == status, self.output
        assert "Traceback" not in self.output
        return self.output


class Stage:
    def __init__(self, nursery):
        self.nursery, self.programs = nursery, []

    async def start(self, module, *arguments, prefix=(), **options):
        log = Path(f"{len(self.programs)}-{module}.log")
        command = [*prefix, sys.executable, "-P", "-m", module, *map(str, arguments)]
        with log.open("w") as file:
            process = await trio.lowlevel.open_process(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **options
            )
        self.programs.append(Program(process, log))
        return self.programs[-1]

    async def jammer(self, scenario, *arguments, listen="127.0.0.1:0", **options):
        arguments = (scenario, "--listen", listen, "--out=run", "--optimum-budget=0", *arguments)
        jammer = await self.start("jammer", *arguments, **options)
        return jammer, (await jammer.says(r"listening on (\S+);"))[1]

    async def roles(self, scenario, **options):
        jammer, address = await self.jammer(scenario, **options)
        self.address = address
        return {
            "jammer": jammer,
            "sender": await self.start("sender", "--jammer", address, **options),
            "receiver": await self.start("receiver", "--jammer", address, "--save=got", **options),
        }

    async def relay(self, target, faults=0.0, seed=0):
        relay = Relay(parse_address(target), faults, seed)
        await self.nursery.start(relay.serve)
        return relay

    async def result(self):
        for program in self.programs:
            await program.ends()
        return load_run("run")


@asynccontextmanager
async def stage():
    """Whatever it starts has ended when it closes."""
    with trio.fail_after(PATIENCE):
        async with trio.open_nursery() as nursery:
            everything = Stage(nursery)
            try:
                yield everything
            finally:
                nursery.cancel_scope.cancel()
                for program in everything.programs:
                    program.process.kill()
                    with trio.CancelScope(shield=True):
                        await program.process.wait()


async def until_recorded(folder="run", rows=20):
    path = Path(folder, "attempts.csv")
    while not path.exists() or path.read_bytes().count(b"\n") <= rows:
        await trio.sleep(0.02)


def deliveries():
    """What a receiver with --save=got wrote."""
    return list(csv.DictReader(Path("got/deliveries.csv").read_text().splitlines()))


class Relay:
    """Stands between one role and the jammer, and loses, doubles and delays datagrams."""

    def __init__(self, target, faults, seed):
        self._target, self._faults, self._chance = target, faults, random.Random(seed).random
        self.upstream = []

    async def refuse(self, seconds):
        """Connected to itself, the socket keeps its port, and all others get ICMP errors."""
        await self._sock.connect(self._sock.getsockname())
        await trio.sleep(seconds)
        ctypes.CDLL(None).connect(self._sock.fileno(), bytes(16), 16)  # AF_UNSPEC disconnects

    async def serve(self, task_status):
        with trio.socket.socket(type=socket.SOCK_DGRAM) as sock:
            self._sock = sock
            await sock.bind(("127.0.0.1", free_port()))  # a named port outlasts a disconnection
            self.address = f"127.0.0.1:{sock.getsockname()[1]}"
            task_status.started()
            async with trio.open_nursery() as nursery:
                while True:
                    data, source = await sock.recvfrom(65_536)
                    if source != self._target:
                        role = source
                        self.upstream.append(data)
                    target = role if source == self._target else self._target
                    if self._chance() >= self._faults:
                        for _ in range(1 + (self._chance() < self._faults)):
                            nursery.start_soon(self._pass_on, sock, data, target)

    async def _pass_on(self, sock, data, target):
        if self._chance() < self._faults:
            await trio.sleep(self._chance() * 0.005)
        await sock.sendto(data, target)
