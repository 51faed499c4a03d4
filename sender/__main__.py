"""python -m sender"""

import socket
from contextlib import ExitStack

from emulator.endpoints.application import Application
from emulator.endpoints.ip_packets import IpPackets, sockets_from_launcher
from emulator.endpoints.station import load_own_policy
from emulator.link.units import counted
from emulator.runtime.address import (
    connected_socket,
    listening_socket,
    local_address,
    parse_address,
)
from emulator.runtime.process import Process, role_parser
from emulator.runtime.shell import Shell

from .clients import Clients
from .protocol import Sender


def _clients_socket(process: Process) -> socket.socket:
    """The socket that a tunnel's clients send to."""
    sock = listening_socket(parse_address(process.options.listen, any_port=True))
    process.say(f"taking datagrams on {local_address(sock)}")
    process.tell_launcher(listening=str(local_address(sock)))
    return sock


def main(process: Process) -> None:
    options = process.options
    policy = load_own_policy(options.policy)
    queue_limit = process.queue_limit
    clients_socket = _clients_socket(process) if options.listen else None
    address, envelope = process.address_and_envelope(process.orders().get("jammer"))
    with ExitStack() as stack:
        shell = Shell(stack.enter_context(connected_socket(address)))
        application: Application | None = None
        if clients_socket is not None:
            application = Clients(clients_socket, shell, process.warn)
        elif options.packets is not None:
            sockets = sockets_from_launcher(options.packets)
            application = IpPackets(sockets, shell, process.warn, process.capture(shell, stack))
        sender = Sender(
            process,
            envelope,
            loopback=address.is_loopback,
            own_policy=policy,
            application=application,
            queue_limit=queue_limit,
        )
        process.say(f"waiting for the jammer at {address}")
        process.serve(shell, sender)
    counts = sender.counts()
    attempts = counted(counts["attempts"], "attempt")
    jams = counted(counts["jams_heard"], "jam")
    process.say(f"done: {attempts}, {jams} heard")


if __name__ == "__main__":
    parser = role_parser("sender", "Hold the queue, run the policy and send the packets.")
    parser.add_argument("--listen", metavar="HOST:PORT", help="tunnel: take datagrams here")
    Process("sender", parser.parse_args()).run(main)
