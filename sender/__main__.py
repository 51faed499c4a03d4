"""python -m sender"""

import socket

from emulator.direction.station import load_own_policy
from emulator.net.address import (
    connected_socket,
    listening_socket,
    local_address,
    parse_address,
)
from emulator.net.process import Process, role_parser
from emulator.net.shell import Shell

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
    policy, queue_limit = load_own_policy(options.policy), process.queue_limit
    clients_socket = _clients_socket(process) if options.listen else None
    address, envelope = process.meeting_point(process.orders().get("jammer"))
    with connected_socket(address) as sock:
        shell = Shell(sock)
        sender = Sender(
            process,
            envelope,
            loopback=address.is_loopback,
            own_policy=policy,
            application=None if clients_socket is None else Clients(clients_socket, shell),
            queue_limit=queue_limit,
        )
        process.say(f"waiting for the jammer at {address}")
        shell.run(sender, process.lifeline)
    process.say("done: {attempts:,} attempts, {jams_heard:,} jams heard".format(**sender.counts()))


if __name__ == "__main__":
    parser = role_parser("sender", "Hold the queue, run the policy and send the packets.")
    parser.add_argument("--listen", metavar="HOST:PORT", help="tunnel: take datagrams here")
    Process("sender", parser.parse_args()).run(main)
