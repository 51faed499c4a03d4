"""The ends of a network: its two hosts, their servers, and the ports forwarded to them."""

import contextlib
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from emulator.errors import InputError, RunError
from emulator.netns.forwarding import Forwarding
from emulator.netns.identity import take_identity
from emulator.netns.pair import NamespacePair
from emulator.netns.sides import FAR, NEAR, SCRATCH_VARIABLE, Side, environment_for
from emulator.netns.system import remove_folder
from emulator.results.directory import make_folder
from emulator.runs.defaults import mtu_of
from emulator.runs.launcher import Roles
from emulator.runs.life import Ends, LifeOptions, capture_arguments
from emulator.runs.network_options import Command, NetworkOptions
from emulator.runs.server_process import ServerProcess
from emulator.runtime import channels
from emulator.scenario.setup import Setup

_FAST_RATE_BPS = 50_000_000
_TO_READ_S = 0.05
"""The time that programs get to act on the last packets, before they are ended."""
_REAP_S = 1
_PACKET_ROLES = ("sender", "receiver")
"""Those that carry the packets of the near and of the far host."""


class Host:
    """One end of a `Network`. Whatever is started or opened here ends with the network."""

    def __init__(
        self, side: Side, pair: NamespacePair, resources: contextlib.ExitStack, scratch: Path
    ) -> None:
        self.address = side.address
        self.address6 = side.address6
        self._side = side
        self._pair = pair
        self._resources = resources
        self._scratch = scratch
        self._processes: list[subprocess.Popen[Any]] = []

    def socket(
        self, family: int = socket.AF_INET, type: int = socket.SOCK_STREAM, proto: int = 0
    ) -> socket.socket:
        """An ordinary socket, which belongs to this host."""
        return self._resources.enter_context(self._pair.new_socket(self._side, family, type, proto))

    def popen(self, command: Command, **options: Any) -> "subprocess.Popen[Any]":
        """Start a program here. The options are those of `subprocess.Popen`."""
        process = subprocess.Popen(command, **self._inside(command, options))
        self._processes.append(process)
        return process

    def run(self, command: Command, **options: Any) -> "subprocess.CompletedProcess[Any]":
        """Run a program here to its end. The options are those of `subprocess.run`."""
        return subprocess.run(command, **self._inside(command, options))

    def _inside(self, command: Command, options: dict[str, Any]) -> dict[str, Any]:
        """The caller's options for `subprocess`, with those that put the program on this host."""
        self._pair.check_open()
        their_own: Callable[[], object] = options.get("preexec_fn") or (lambda: None)
        become_their_user = take_identity(options, may_change=self._pair.has_all_users)

        def prepare() -> None:
            self._pair.enter(self._side)
            become_their_user()
            their_own()

        environment = os.environ if options.get("env") is None else options["env"]
        environment = environment_for(environment, self._pair.far_names)
        environment[SCRATCH_VARIABLE] = str(self._scratch)
        ours = {"env": environment, "preexec_fn": prepare}
        return {"shell": isinstance(command, str)} | options | ours

    def _reap(self) -> None:
        """Wait for the ended processes, which leave the namespace just before they get a status."""
        for process in self._processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_REAP_S)


class Hosts(Ends):
    """The ends of a network: its two hosts, and what runs on them.

    The roles start while the hosts are set up, and join when they get their packet sockets.

    Args:
        scratch: The programs' scratch folder. By default they get a temporary one.
        far_pcap: Where to capture the far host's packets.
    """

    noun = "network"
    near: Host
    far: Host
    scratch: Path

    def __init__(
        self,
        setup: Setup,
        options: NetworkOptions,
        *,
        scratch: Path | None = None,
        far_pcap: Path | None = None,
    ) -> None:
        self._options = options
        self._given_scratch = scratch
        self._far_pcap = far_pcap
        self._mtu = mtu_of(setup, options.mtu) if options.mtu else mtu_of(setup)
        if self._mtu < (options.mtu or 0):
            raise InputError(f"mtu: the longest of the link's lengths is {self._mtu:,} bytes")
        # Only on a fast link is a transmit ring worth the time that it adds to the start and end.
        self._has_rings = any(one.mean_rate >= _FAST_RATE_BPS for one in setup.directions)
        self.servers: list[ServerProcess] = []
        self._resources = contextlib.ExitStack()
        self._until_connected = self._resources.enter_context(contextlib.ExitStack())
        self._channels: list[socket.socket] = []  # on which the roles await their packet sockets

    def prepare(self, roles: Roles, options: LifeOptions) -> None:
        """Start the keeper, which makes the hosts."""
        resources = self._resources
        temporary = None
        if self._given_scratch is None:
            temporary = Path(tempfile.mkdtemp(prefix="jamlink-"))
            self.scratch = temporary
            resources.callback(remove_folder, temporary)  # in case the keeper is killed first
        else:
            self.scratch = make_folder(self._given_scratch, "scratch", reuse=True).absolute()
        self._pair = NamespacePair(self._mtu, self._options.names, temporary)
        self.near = Host(NEAR, self._pair, resources, self.scratch)
        self.far = Host(FAR, self._pair, resources, self.scratch)
        for step in (self.near._reap, self.far._reap, self._pair.close):  # taken in reverse
            resources.callback(step)
        roles.options["jammer"].arguments.append("--tunnel")
        for name, pcap in zip(_PACKET_ROLES, (options.pcap, self._far_pcap), strict=True):
            ours, theirs = map(self._until_connected.enter_context, channels.channel_pair())
            self._channels.append(ours)
            role = roles.options[name]
            role.arguments.append(f"--packets={theirs.fileno()}")
            role.arguments += capture_arguments(pcap, force=options.force)
            role.descriptors.append(theirs.fileno())

    def connect(self, roles: Roles) -> None:
        """Forward the ports, start the servers, and give the roles their packet sockets.

        The sockets are sent last, so that link time does not run while servers start.
        """
        options = self._options
        pair = self._pair
        with self._until_connected as stack:
            sockets = [stack.enter_context(sock) for sock in pair.wait()]
            forwarding = Forwarding(pair)
            self._resources.callback(forwarding.close)
            forwarding.start(options.ports, roles.jammer, localhost=options.localhost)
            for command in options.servers:
                popen = options.server_options
                if problem := self.serve(command, options.wait_s, popen, roles.check_starting):
                    options.warn(problem)
            for channel, sock in zip(self._channels, sockets, strict=True):
                descriptors = [sock.fileno()]
                if self._has_rings:
                    descriptors.append(stack.enter_context(pair.new_packet_socket()).fileno())
                socket.send_fds(channel, [b"!"], descriptors)

    def serve(
        self,
        command: Command,
        wait_s: float,
        options: Mapping[str, Any],
        check: Callable[[], None] = lambda: None,
    ) -> str | None:
        """Start a server and wait for it. Returns a warning if it cannot be reached.

        `check` is called meanwhile, and ends the wait by raising.
        """
        self._pair.check_open()
        before = self._pair.far_listeners()
        process = self.far.popen(command, **{"stdin": subprocess.DEVNULL, **options})
        server = ServerProcess(command, process)
        self.servers.append(server)

        def new_sockets() -> dict[str, bool]:
            check()
            found = self._pair.far_listeners()
            return {key: found[key] for key in found.keys() - before.keys()}

        return server._wait_until_listening(new_sockets, wait_s)

    def remove(self, *, carried_packets: bool) -> list[str]:
        """End every program on the hosts. The notes tell of servers that had ended already."""
        with self._resources:
            if carried_packets and self._has_readers:
                time.sleep(_TO_READ_S)
            return self._take_leave_of_servers() if self.servers else []

    @property
    def _has_readers(self) -> bool:
        """Whether anything but the caller's own sockets may be waiting for packets."""
        return bool(self._options.ports or self.near._processes or self.far._processes)

    def _take_leave_of_servers(self) -> list[str]:
        try:
            listening = set(self._pair.far_listeners())
        except RunError:  # the keeper has died, so we cannot tell whether a daemon still listens
            listening = None
        notes = [server._take_leave(listening) for server in self.servers]
        return [note for note in notes if note is not None]
