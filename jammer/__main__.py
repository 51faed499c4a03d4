"""python -m jammer"""

import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from emulator.net.address import SocketAddress, listening_socket, local_address
from emulator.net.datagram import is_control
from emulator.net.pcap import PcapWriter
from emulator.net.process import Process, role_parser
from emulator.net.shell import Shell, sending
from emulator.record import directory
from emulator.scenario import plugins
from emulator.scenario.scenario import Scenario
from emulator.scenario.setup import Setup, prepare

from .protocol import Jammer


class _Tapped(Jammer):
    """A jammer that also writes what it hears to a capture."""

    tap: Callable[[bytes, SocketAddress], None]

    def receive(self, data: bytes, source: SocketAddress, now: int) -> None:
        self.tap(data, source)
        super().receive(data, source, now)


def _setup(process: Process) -> Setup:
    options, orders = process.options, process.orders()
    if orders:
        scenario = Scenario.from_tables(orders["tables"], orders["origin"], Path())
        return prepare(scenario, tunnel=options.tunnel)
    scenario = Scenario.load(options.scenario)
    if options.seed is not None:
        scenario = scenario.replace({"run.seed": options.seed})
    setup = prepare(scenario, tunnel=options.tunnel)
    if not plugins.split_file_name(setup.scenario.tables["policy"]["name"]):
        setup.choose_policy()  # a user's file is the sender's to load
    for note in setup.notes:
        process.warn(note)
    return setup


def _jammer(
    process: Process, stack: ExitStack, sock: socket.socket, setup: Setup, folder: Path
) -> Jammer:
    options, send = process.options, sending(sock)
    envelope = process.meeting_point()[1]
    if options.pcap is None:
        return Jammer(process, envelope, send, setup, folder, tunnel=options.tunnel)
    capture = stack.enter_context(closing(PcapWriter(options.pcap, force=options.force)))
    here = sock.getsockname()

    def write(data: bytes, source: SocketAddress, target: SocketAddress) -> None:
        if not is_control(data):
            capture.write(data, source, target)

    def send_and_write(data: bytes, target: SocketAddress) -> None:
        send(data, target)
        write(data, here, target)

    jammer = _Tapped(process, envelope, send_and_write, setup, folder, tunnel=options.tunnel)
    jammer.tap = lambda data, source: write(data, source, here)
    return jammer


def main(process: Process) -> int:
    options, setup = process.options, _setup(process)
    with ExitStack() as stack:
        sock = stack.enter_context(listening_socket(process.meeting_point()[0]))
        folder = options.out
        if not options.launched:
            folder = directory.claim(options.out, setup.scenario, force=options.force)
            stack.callback(directory.release, folder)
        jammer = _jammer(process, stack, sock, setup, folder)
        address = local_address(sock)
        process.say(f"listening on {address}; waiting for the sender and the receiver")
        process.tell_launcher(listening=str(address))
        Shell().run(jammer, sock, process.lifeline)
    if options.launched:
        return 0
    # The optimum and the printed summary belong to the upper layers, which a role does not import.
    process.say("done; finding the optimum")
    command = ["-P", "-m", "emulator", "optimum", "--optimum-budget", options.optimum_budget]
    return subprocess.call([sys.executable, *command, "--", str(folder)])


if __name__ == "__main__":
    parser = role_parser("jammer", "Be the link: announce arrivals, jam, and record the run.")
    parser.add_argument("scenario", metavar="SCENARIO", help="a file, or a bundled scenario's name")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in runs/")
    parser.add_argument("--force", action="store_true", help="replace an earlier run in --out")
    parser.add_argument("--seed", type=int, metavar="N", help="in place of the scenario's")
    parser.add_argument("--pcap", type=Path, metavar="FILE", help="capture the jammer's datagrams")
    parser.add_argument("--tunnel", action="store_true", help="take the arrivals from the sender")
    parser.add_argument(
        "--optimum-budget",
        default="5s",
        metavar="TIME",
        help="0 turns the solver off (default: 5s)",
    )
    Process("jammer", parser.parse_args()).run(main)
