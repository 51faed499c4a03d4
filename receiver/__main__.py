"""python -m receiver"""

from contextlib import ExitStack, closing
from pathlib import Path

from emulator.endpoints.application import Application
from emulator.endpoints.ip_packets import IpPackets, sockets_from_launcher
from emulator.endpoints.station import load_own_policy
from emulator.link.units import counted
from emulator.runtime.address import connected_socket, parse_address
from emulator.runtime.process import Process, role_parser
from emulator.runtime.shell import Shell

from .protocol import Receiver
from .server import Server


def main(process: Process) -> None:
    options = process.options
    policy = load_own_policy(options.policy)
    address, envelope = process.address_and_envelope(process.orders().get("jammer"))
    with ExitStack() as stack:
        shell = Shell(stack.enter_context(connected_socket(address)))
        server: Application | None = None
        if options.to:
            server = Server(parse_address(options.to), shell, process.warn)
        elif options.packets is not None:
            sockets = sockets_from_launcher(options.packets)
            server = IpPackets(sockets, shell, process.warn, process.capture(shell, stack))
        consumers = []
        if options.save:
            from .archive import Archive  # late: it brings in the scenario code

            consumers.append(stack.enter_context(closing(Archive(options.save))))
        receiver = Receiver(
            process,
            envelope,
            loopback=address.is_loopback,
            consumers=consumers,
            own_policy=policy,
            application=server,
            queue_limit=process.queue_limit,
        )
        process.say(f"waiting for the jammer at {address}")
        process.serve(shell, receiver)
    counts = receiver.counts()
    process.say(
        f"done: {counted(counts['delivered_packets'], 'packet')} "
        f"({counted(counts['delivered_bytes'], 'byte')}) delivered, "
        f"{counted(counts['stumps'], 'stump')} discarded"
    )


if __name__ == "__main__":
    parser = role_parser("receiver", "Reassemble and check packets, and discard stumps.")
    parser.add_argument("--to", metavar="HOST:PORT", help="tunnel: pass packets on to this target")
    parser.add_argument(
        "--save", type=Path, metavar="DIR", help="save the delivered bytes, and each packet's lag"
    )
    Process("receiver", parser.parse_args()).run(main)
