"""Two small hosts with the jammed link between them, for any program and any protocol."""

import contextlib
import os
import socket
import subprocess
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Unpack

from emulator.errors import RunError
from emulator.netns.forwarding import ForwardedPort, Forwarding
from emulator.netns.pair import NamespacePair
from emulator.netns.sides import FAR, NEAR, VARIABLES, Side
from emulator.runs.defaults import mtu_of
from emulator.runs.launcher import Launch, capture_arguments
from emulator.runs.open_link import Opening, OpenLink, wait_until_running
from emulator.scenario.setup import Setup

Command = str | Sequence[str | os.PathLike[str]]
"""Text is run by the shell."""


class Host:
    """One end of a `Network`. Whatever is started or opened here ends with the network."""

    def __init__(self, side: Side, pair: NamespacePair, resources: contextlib.ExitStack) -> None:
        self.address, self.address6 = side.address, side.address6
        self._side, self._pair, self._resources = side, pair, resources
        self._processes: list[subprocess.Popen[Any]] = []

    def socket(
        self, family: int = socket.AF_INET, type: int = socket.SOCK_STREAM, proto: int = 0
    ) -> socket.socket:
        """An ordinary socket, which belongs to this host."""
        return self._resources.enter_context(self._pair.new_socket(self._side, family, type, proto))

    def popen(self, command: Command, **options: Any) -> "subprocess.Popen[Any]":
        """Start a program here. The options are those of `subprocess.Popen`."""
        self._processes.append(subprocess.Popen(command, **self._inside(command, options)))
        return self._processes[-1]

    def run(self, command: Command, **options: Any) -> "subprocess.CompletedProcess[Any]":
        """Run a program here to its end. The options are those of `subprocess.run`."""
        return subprocess.run(command, **self._inside(command, options))

    def _inside(self, command: Command, options: dict[str, Any]) -> dict[str, Any]:
        self._pair.check_open()
        their_own: Callable[[], object] = options.get("preexec_fn") or (lambda: None)

        def prepare() -> None:
            self._pair.enter(self._side)
            their_own()

        environment = os.environ if options.get("env") is None else options["env"]
        ours = {"env": {**environment, **VARIABLES}, "preexec_fn": prepare}
        return {"shell": isinstance(command, str)} | options | ours

    def _reap(self) -> None:
        for process in self._processes:
            process.poll()


class Network(OpenLink):
    """Open it with `with` or `async with`; `jamlink.network` makes one."""

    near: Host
    """The client's end, whose packets take the forward link."""
    far: Host
    _noun = "network"

    def __init__(
        self,
        setup: Setup,
        *,
        ports: Iterable[ForwardedPort] = (),
        pcap: str | os.PathLike[str] | None = None,
        **common: Unpack[Opening],
    ) -> None:
        super().__init__(setup, **common)
        self._ports, self._capture = ports, capture_arguments(pcap, force=self._force)

    def _start(self) -> None:
        resources = self._resources
        self._pair = pair = NamespacePair(mtu_of(self._setup))
        self.near, self.far = Host(NEAR, pair, resources), Host(FAR, pair, resources)
        for step in (self.near._reap, self.far._reap, pair.close):  # taken in reverse
            resources.callback(step)
        launch = self._launch_roles(pair)
        resources.callback(Forwarding(pair, self._ports, launch.jammer).close)
        wait_until_running(launch)

    def _launch_roles(self, pair: NamespacePair) -> Launch:
        """They start while the namespaces are being made, and are sent their sockets afterwards."""
        with contextlib.ExitStack() as stack:
            ours, theirs = zip(socket.socketpair(), socket.socketpair(), strict=True)
            for end in (*ours, *theirs):
                stack.enter_context(end)
            channels = {"sender": theirs[0].fileno(), "receiver": theirs[1].fileno()}
            arguments = {role: [f"--packets={channel}"] for role, channel in channels.items()}
            arguments["sender"] += self._capture
            self._launch = launch = Launch(
                self._setup,
                self.directory,
                listen=self._listen,
                arguments=arguments | {"jammer": ["--tunnel"]},
                descriptors=channels,
            )
            launch.__enter__()
            for channel, sock in zip(ours, pair.wait(), strict=True):
                socket.send_fds(channel, [b"!"], [stack.enter_context(sock).fileno()])
        return launch

    def serve(
        self, command: Command, *, wait: float = 5.0, **options: Any
    ) -> "subprocess.Popen[Any]":
        """Start a server on the far host, and return once it listens on some TCP or UDP port.

        After `wait` seconds it warns, and returns all the same.
        """
        before, deadline = self._pair.far_listeners(), time.monotonic() + wait
        server = self.far.popen(command, **{"stdin": subprocess.DEVNULL} | options)
        while True:
            new = [
                reached for key, reached in self._pair.far_listeners().items() if key not in before
            ]
            if any(new):
                return server
            if status := server.poll():  # a daemon's first process ends with 0
                raise RunError(f"the server ended with status {status} before it listened")
            if time.monotonic() >= deadline:
                break
            time.sleep(0.005)
        if new:
            problem = (
                f"listens only on its own loopback; have it listen on {FAR.address} or 0.0.0.0"
            )
            warnings.warn(f"the server {problem}", stacklevel=2)
        elif wait:
            warnings.warn(f"the server listens on no port after {wait:g} s", stacklevel=2)
        return server
