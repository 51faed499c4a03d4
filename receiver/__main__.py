"""python -m receiver"""

from contextlib import ExitStack, closing
from pathlib import Path

from emulator.net.address import connected_socket, parse_address
from emulator.net.process import Process, role_parser
from emulator.net.shell import Shell

from .outlet import Outlet
from .protocol import Receiver


def main(process: Process) -> None:
    options = process.options
    address, envelope = process.meeting_point(process.orders().get("jammer"))
    with ExitStack() as stack:
        shell = Shell(stack.enter_context(connected_socket(address)))
        receiver = Receiver(process, envelope, shell.send)
        if options.to:
            receiver.outlet = outlet = Outlet(parse_address(options.to), receiver, shell)
            receiver.consumers.append(outlet)
        if options.save:
            from .archive import Archive  # late: it brings in the scenario code

            receiver.consumers.append(stack.enter_context(closing(Archive(options.save))))
        process.say(f"waiting for the jammer at {address}")
        shell.run(receiver, process.lifeline)
    process.say(
        "done: {delivered_packets:,} packets ({delivered_bytes:,} bytes) delivered, "
        "{stumps:,} stumps discarded".format(**receiver.counts())
    )


if __name__ == "__main__":
    parser = role_parser("receiver", "Reassemble and check packets, and discard stumps.")
    parser.add_argument("--to", metavar="HOST:PORT", help="tunnel: pass packets on to this target")
    parser.add_argument(
        "--save", type=Path, metavar="DIR", help="save the delivered bytes, and each packet's lag"
    )
    Process("receiver", parser.parse_args()).run(main)
