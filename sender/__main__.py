"""python -m sender"""

from pathlib import Path

from emulator import limits
from emulator.errors import InputError
from emulator.net.address import connected_socket, listening_socket, local_address, parse_address
from emulator.net.process import Process, role_parser
from emulator.net.shell import Shell, sending
from emulator.scenario import plugins

from .filler import Filler
from .inlet import Inlet
from .protocol import Cargo, Sender


def _own_policy(name: str | None) -> tuple[str, object] | None:
    if name is None:
        return None
    try:
        return name, plugins.as_policy(plugins.load("policies", plugins.anchor(name, Path())), name)
    except ValueError as error:
        raise InputError(f"--policy: {error}") from None


def _inlet(process: Process, shell: Shell) -> Inlet:
    if not 1 <= process.options.queue_limit <= limits.BACKLOG_PACKETS:
        raise InputError(f"--queue-limit: give a number from 1 to {limits.BACKLOG_PACKETS:,}")
    sock = listening_socket(parse_address(process.options.listen, any_port=True))
    inlet: Inlet = Inlet(
        process.options.queue_limit, lambda: shell.watch(sock, inlet.take), sending(sock)
    )
    process.say(f"taking datagrams on {local_address(sock)}")
    process.tell_launcher(listening=str(local_address(sock)))
    return inlet


def main(process: Process) -> None:
    shell = Shell()
    policy = _own_policy(process.options.policy)
    cargo: Cargo = _inlet(process, shell) if process.options.listen else Filler()
    address, envelope = process.meeting_point(process.orders().get("jammer"))
    with connected_socket(address) as sock:
        sender = Sender(process, envelope, sending(sock), cargo, policy)
        process.say(f"waiting for the jammer at {address}")
        shell.run(sender, sock, process.lifeline)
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
