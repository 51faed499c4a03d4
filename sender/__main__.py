"""python -m sender"""

import socket
from pathlib import Path

from emulator import limits
from emulator.errors import InputError
from emulator.net.address import (
    connected_socket,
    listening_socket,
    local_address,
    parse_address,
)
from emulator.net.process import Process, role_parser
from emulator.net.shell import Shell
from emulator.scenario import plugins

from .clients import Clients
from .protocol import Sender


def _own_policy(name: str | None) -> tuple[str, object] | None:
    if name is None:
        return None
    try:
        return name, plugins.as_policy(plugins.load("policies", plugins.anchor(name, Path())), name)
    except ValueError as error:
        raise InputError(f"--policy: {error}") from None


def _clients_socket(process: Process) -> socket.socket:
    """The socket that a tunnel's clients send to."""
    if not 1 <= process.options.queue_limit <= limits.BACKLOG_PACKETS:
        raise InputError(f"--queue-limit: give a number from 1 to {limits.BACKLOG_PACKETS:,}")
    sock = listening_socket(parse_address(process.options.listen, any_port=True))
    process.say(f"taking datagrams on {local_address(sock)}")
    process.tell_launcher(listening=str(local_address(sock)))
    return sock


def main(process: Process) -> None:
    options = process.options
    policy = _own_policy(options.policy)
    clients_socket = _clients_socket(process) if options.listen else None
    address, envelope = process.meeting_point(process.orders().get("jammer"))
    with connected_socket(address) as sock:
        shell = Shell(sock)
        sender = Sender(
            process,
            envelope,
            loopback=address.is_loopback,
            own_policy=policy,
            clients=None if clients_socket is None else Clients(clients_socket, shell),
            queue_limit=options.queue_limit,
        )
        process.say(f"waiting for the jammer at {address}")
        shell.run(sender, process.lifeline)
    process.say("done: {attempts:,} attempts, {jams_heard:,} jams heard".format(**sender.counts()))


if __name__ == "__main__":
    parser = role_parser("sender", "Hold the queue, run the policy and send the packets.")
    parser.add_argument(
        "--policy", metavar="NAME", help="a policy, or FILE.py:NAME (default: the scenario's)"
    )
    parser.add_argument("--listen", metavar="HOST:PORT", help="tunnel: take datagrams here")
    parser.add_argument(
        "--queue-limit",
        type=int,
        default=limits.TUNNEL_QUEUE,
        metavar="N",
        help="tunnel: drop datagrams while this many wait (default: %(default)s)",
    )
    Process("sender", parser.parse_args()).run(main)
