"""Two small hosts with the jammed link between them, for any program and any protocol."""

import contextlib
import os
import socket
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from emulator.errors import InputError
from emulator.netns.forwarding import Forwarding
from emulator.netns.pair import NamespacePair
from emulator.netns.sides import FAR, NEAR, Side
from emulator.netns.variables import SCRATCH_VARIABLE, environment_for
from emulator.results.directory import write_summary
from emulator.results.result import Result
from emulator.runs.defaults import mtu_of
from emulator.runs.launcher import Launch, capture_arguments
from emulator.runs.network_options import Command, NetworkOptions
from emulator.runs.open_link import Opening, OpenLink, wait_until_running
from emulator.runs.server_process import ServerProcess
from emulator.scenario.setup import Setup

_FAST_RATE = 50_000_000


class Host:
    """One end of a `Network`. Whatever is started or opened here ends with the network."""

    def __init__(
        self,
        side: Side,
        pair: NamespacePair,
        resources: contextlib.ExitStack,
        variables: dict[str, str],
    ) -> None:
        self.address, self.address6 = side.address, side.address6
        self._side, self._pair, self._resources = side, pair, resources
        self._variables = variables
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
        environment = environment_for(environment, self._pair.far_names) | self._variables
        ours = {"env": environment, "preexec_fn": prepare}
        return {"shell": isinstance(command, str)} | options | ours

    def _reap(self) -> None:
        """A process leaves its namespace a moment before it has a status."""
        for process in self._processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(1)


class Network(OpenLink):
    """Open it with `with` or `async with`; `jamlink.network` makes one."""

    near: Host
    """The client's end, whose packets take the forward link."""
    far: Host
    servers: list[ServerProcess]
    """Those that the keyword `server` or the method `serve` has started, in order."""
    scratch: Path
    """A folder for the programs on both hosts, which know it as `JAMLINK_SCRATCH`."""
    _noun = "network"

    def __init__(
        self,
        setup: Setup,
        options: NetworkOptions,
        *,
        pcap: str | os.PathLike[str] | None = None,
        far_pcap: Path | None = None,
        scratch: Path | bool = False,
        **common: Unpack[Opening],
    ) -> None:
        """`scratch` is a folder, or whether to make a temporary one."""
        super().__init__(setup, **common)
        self._options, self._given_scratch = options, scratch
        self._captures = {"sender": pcap, "receiver": far_pcap}
        self.servers = []
        self._notes: list[str] = []
        self._mtu = mtu_of(setup, options.mtu) if options.mtu else mtu_of(setup)
        if self._mtu < (options.mtu or 0):
            raise InputError(f"mtu: the longest of the link's lengths is {self._mtu:,} bytes")

    def _start(self) -> None:
        """The roles start while the hosts are set up, and join when they get their packet sockets.

        The sockets are sent last, so that link time does not run while the servers start.
        """
        resources, options = self._resources, self._options
        variables = {}
        if scratch := self._given_scratch:
            if scratch is True:
                temporary = tempfile.TemporaryDirectory(
                    prefix="jamlink-", ignore_cleanup_errors=True
                )
                scratch = Path(resources.enter_context(temporary))
            self.scratch, variables[SCRATCH_VARIABLE] = scratch, str(scratch)
        self._pair = pair = NamespacePair(self._mtu, options.names)
        self.near, self.far = (Host(side, pair, resources, variables) for side in (NEAR, FAR))
        for step in (self.near._reap, self.far._reap, pair.close):  # taken in reverse
            resources.callback(step)
        with contextlib.ExitStack() as stack:
            launch, channels = self._launch_roles(stack)
            sockets = [stack.enter_context(sock) for sock in pair.wait()]
            forwarding = Forwarding(pair, options.ports, launch.jammer, localhost=options.localhost)
            resources.callback(forwarding.close)
            resources.callback(self._take_leave_of_servers)
            for command in options.servers:
                if problem := self._serve(command, options.wait_s, options.server_options):
                    options.warn(problem)
            for channel, sock in zip(channels, sockets, strict=True):
                for_ring = [stack.enter_context(pair.new_packet_socket())] if self._is_fast else []
                socket.send_fds(channel, [b"!"], [one.fileno() for one in (sock, *for_ring)])
        wait_until_running(launch)

    @property
    def _is_fast(self) -> bool:
        """Whether a transmit ring is worth the time that it adds to the start and the end."""
        return any(one.mean_rate >= _FAST_RATE for one in self._setup.directions)

    def _launch_roles(self, stack: contextlib.ExitStack) -> tuple[Launch, Sequence[socket.socket]]:
        """Also returns the channels on which the sender and the receiver await their sockets."""
        ours, theirs = zip(socket.socketpair(), socket.socketpair(), strict=True)
        for end in (*ours, *theirs):
            stack.enter_context(end)
        channels = {"sender": theirs[0].fileno(), "receiver": theirs[1].fileno()}
        arguments = {role: [f"--packets={channel}"] for role, channel in channels.items()}
        for role, pcap in self._captures.items():
            arguments[role] += capture_arguments(pcap, force=self._force)
        self._launch = Launch(
            self._setup,
            self.directory,
            listen=self._listen,
            arguments=arguments | {"jammer": ["--tunnel"]},
            descriptors=channels,
        )
        return self._launch.__enter__(), ours

    def serve(
        self, command: Command, *, wait: float = 5.0, **options: Any
    ) -> "subprocess.Popen[Any]":
        """Start a server on the far host, and return once it listens on some TCP or UDP port.

        After `wait` seconds it warns, and returns all the same. Link time runs meanwhile, which
        it does not for the keyword `server` of `jamlink.network`.
        """
        if problem := self._serve(command, wait, options):
            warnings.warn(problem, stacklevel=2)
        return self.servers[-1].process

    def _serve(self, command: Command, wait_s: float, options: Mapping[str, Any]) -> str | None:
        """Returns a warning if the server cannot be reached."""
        before = self._pair.far_listeners()
        process = self.far.popen(command, **{"stdin": subprocess.DEVNULL, **options})
        self.servers.append(server := ServerProcess(command, process))

        def new_sockets() -> dict[str, bool]:
            found = self._pair.far_listeners()
            return {key: found[key] for key in found.keys() - before.keys()}

        return server._wait_until_listening(new_sockets, wait_s)

    def _take_leave_of_servers(self) -> None:
        listening = self._pair.far_listeners()
        self._notes += filter(None, (server._take_leave(listening) for server in self.servers))

    def stop(self) -> Result:
        """End the run, if it has not ended, and return its result."""
        return with_notes(super().stop(), self)


def with_notes(result: Result, network: Network) -> Result:
    """Add what the network noticed, such as a server's death, to the run's summary."""
    if network._notes:
        result.summary["notes"] += network._notes
        network._notes = []
        if result.directory is not None:
            write_summary(result.directory, result.summary)
    return result
