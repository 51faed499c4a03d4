"""python -m jammer"""

import argparse
import signal
import subprocess
import sys
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from emulator.link.units import budget_seconds
from emulator.results import directory
from emulator.runtime.address import listening_socket, local_address
from emulator.runtime.inheritance import keep_exit_statuses
from emulator.runtime.pcap import PcapWriter
from emulator.runtime.process import Process, role_parser
from emulator.runtime.shell import Shell
from emulator.runtime.socket_owner import is_our_users
from emulator.scenario import plugins
from emulator.scenario.resolve import prepare
from emulator.scenario.scenario import Scenario, scenario_from
from emulator.scenario.setup import Setup

from .protocol import Jammer
from .recording import Recording


def _setup(process: Process) -> Setup:
    options = process.options
    orders = process.orders()
    if orders:
        scenario = scenario_from(orders["tables"], orders["origin"], Path())
        return prepare(scenario, tunnel=options.tunnel)
    scenario = Scenario.load(options.scenario)
    if options.seed is not None:
        scenario = scenario.replace({"run.seed": options.seed})
    setup = prepare(scenario, tunnel=options.tunnel)
    if not any(plugins.split_file_name(one.policy_name) for one in setup.directions):
        setup.choose_policy()  # a user's file is the sender's to load
    for note in setup.notes:
        process.warn(note)
    return setup


def main(process: Process) -> int:
    options = process.options
    setup = _setup(process)
    with ExitStack() as stack:
        address, envelope = process.address_and_envelope()
        sock = stack.enter_context(listening_socket(address))
        address = local_address(sock)
        folder = options.out
        if not options.launched:
            folder = directory.claim(options.out, setup.scenario, force=options.force)
            stack.callback(directory.release, folder, setup.scenario)
        # Only our own user may join or command a launched run. Roles that are started by hand
        # may belong to several users, and where there is a key, the key decides who is let in.
        is_private = options.launched and not envelope.has_key
        capture = None
        tap = None
        if options.pcap is not None:
            capture = PcapWriter(options.pcap, force=options.force, private=is_private)
            tap = partial(stack.enter_context(closing(capture)).write_datagram, address)
        jammer = Jammer(
            process,
            envelope,
            setup,
            lambda source: not is_private or is_our_users(source, address),
            stoppable=options.stoppable,
        )
        recording = Recording(setup, folder)
        shell = Shell(sock, tap=tap)
        shell.after_step.append(lambda: recording.take(jammer.events))
        if capture is not None:
            shell.after_step.append(capture.flush)
        process.say(f"listening on {address}; waiting for the sender and the receiver")
        process.tell_launcher(listening=str(address))
        process.serve(shell, jammer)
    if options.launched:
        return 0
    # The run is saved by now, and finding its optimum may take long, so let signals end us again.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # The optimum and the printed summary belong to the upper layers, which a role does not import.
    process.say("done; finding the optimum")
    keep_exit_statuses()
    command = ["-P", "-m", "emulator", "optimum", "--optimum-budget", str(options.optimum_budget)]
    return subprocess.call([sys.executable, *command, "--", str(folder)])


if __name__ == "__main__":
    parser = role_parser("jammer", "Be the link: announce arrivals, jam, and record the run.")
    parser.add_argument("scenario", metavar="SCENARIO", help="a file, or a bundled scenario's name")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in runs/")
    parser.add_argument("--force", action="store_true", help="replace an earlier run in --out")
    parser.add_argument("--seed", type=int, metavar="N", help="in place of the scenario's")
    parser.add_argument("--pcap", type=Path, metavar="FILE", help="capture the jammer's datagrams")
    parser.add_argument("--tunnel", action="store_true", help="take the arrivals from the sender")
    parser.add_argument("--stoppable", action="store_true", help=argparse.SUPPRESS)  # for `start`
    parser.add_argument(
        "--optimum-budget",
        type=budget_seconds,
        default="5s",
        metavar="TIME",
        help="0 turns the solver off (default: 5s)",
    )
    Process("jammer", parser.parse_args()).run(main)
