"""A role's process: its common options, its messages and its exit status."""

import argparse
import contextlib
import os
import queue
import signal
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn, TextIO

from emulator import limits
from emulator.errors import InputError, JamlinkError, RunError, failure_of, printable
from emulator.link.story import Story
from emulator.runtime.address import DEFAULT_JAMMER, Address, parse_address
from emulator.runtime.clock import clock_name
from emulator.runtime.environment import KEY_VARIABLE, newest_version, read_key
from emulator.runtime.launcher_pipes import LauncherPipes
from emulator.runtime.role import Role
from emulator.runtime.shell import Shell
from emulator.runtime.threads import start_thread
from emulator.version import __version__
from emulator.wire.datagram import Envelope

_EXIT_GRACE_S = 3.0
"""Once the launcher has ended the run, a role has this long to exit by itself."""
_FINISHING_S = 30.0
"""A role that has finished its run has this much longer."""


def role_parser(name: str, description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"python -m {name}", description=description)
    parser.add_argument("--version", action="version", version=f"jamlink {__version__}")
    parser.add_argument(
        "--listen" if name == "jammer" else "--jammer",
        dest="jammer",
        default=DEFAULT_JAMMER,
        metavar="HOST:PORT",
        help="the jammer's address (default: %(default)s)",
    )
    parser.add_argument(
        "--key-file",
        type=Path,
        metavar="FILE",
        help=f"a shared key, needed beyond loopback (default: the variable {KEY_VARIABLE})",
    )
    parser.add_argument(
        "--events",
        action="store_true",
        help="print each event that this role sees, in link time, as it happens",
    )
    parser.add_argument("--events-file", type=Path, help=argparse.SUPPRESS)  # for `run --events`
    if name != "jammer":
        _add_sending_options(parser, "" if name == "sender" else "return link: ")
    parser.add_argument("--launched", action="store_true", help=argparse.SUPPRESS)
    return parser


def _add_sending_options(parser: argparse.ArgumentParser, prefix: str) -> None:
    parser.add_argument("--packets", type=int, help=argparse.SUPPRESS)  # for `jamlink exec`
    parser.add_argument("--pcap", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--force", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument(
        "--policy",
        metavar="NAME",
        help=f"{prefix}a policy, or FILE.py:NAME (default: the scenario's)",
    )
    parser.add_argument(
        "--queue-limit",
        type=int,
        default=limits.TUNNEL_QUEUE,
        metavar="N",
        help=f"{prefix}in a tunnel, drop datagrams while this many wait (default: %(default)s)",
    )


class Process:
    """The process that a role runs in. It is the role's `RoleHost`.

    It reads the common options, talks to the user or the launcher, and sets the exit status.
    """

    def __init__(self, name: str, options: argparse.Namespace) -> None:
        self.name = name
        self.options = options
        self.clock_name = clock_name()
        self._launcher = LauncherPipes() if options.launched else None
        self._running_shell: Shell | None = None
        self._is_finishing: Callable[[], bool] = lambda: False
        self.story = Story() if options.events or options.events_file else None

    def orders(self) -> dict[str, Any]:
        """The settings that the launcher sends this role; empty if it was started by hand."""
        return self._launcher.read_settings() if self._launcher else {}

    def address_and_envelope(self, address: str | None = None) -> tuple[Address, Envelope]:
        """The jammer's address, and the envelope that seals and checks datagrams with its key."""
        jammer = parse_address(address or self.options.jammer, any_port=self.name == "jammer")
        return jammer, Envelope(read_key(self.options.key_file, jammer))

    @property
    def queue_limit(self) -> int:
        if not 1 <= self.options.queue_limit <= limits.BACKLOG_PACKETS:
            raise InputError(f"--queue-limit: give a number from 1 to {limits.BACKLOG_PACKETS:,}")
        return int(self.options.queue_limit)

    def capture(self, shell: Shell, stack: contextlib.ExitStack) -> Callable[[bytes], None] | None:
        """A function that writes a host's IP packet to `--pcap`, if that was given."""
        if self.options.pcap is None:
            return None
        from emulator.runtime.pcap import PcapWriter  # late: it brings in the code for records

        writer = PcapWriter(self.options.pcap, force=self.options.force)
        shell.after_step.append(writer.flush)
        return stack.enter_context(contextlib.closing(writer)).write_packet

    @property
    def version(self) -> int:
        return newest_version()

    def say(self, text: str) -> None:
        if self._launcher is None:
            self._print(text)

    def warn(self, text: str) -> None:
        self._print(f"warning: {text}")

    def tell_launcher(self, **message: object) -> None:
        if self._launcher is not None:
            self._launcher.report(**message)

    def _report(self, error: JamlinkError) -> None:
        if self._launcher is None or not self._launcher.report_error(error):
            self._print(f"error: {error}")

    def _print(self, text: str) -> None:
        with contextlib.suppress(OSError):  # a closed terminal is no reason to fail a run
            print(f"{self.name}: {printable(text)}", file=sys.stderr, flush=True)

    def serve(self, shell: Shell, role: Role) -> None:
        """Run the role to its end. From then on the process ignores Ctrl-C and SIGTERM.

        A service manager signals all the roles together. The first to hear of it stops the run, so
        another's signal may come while it closes its files, and must not kill it there.
        """

        def outside_the_shell(number: int, _: object) -> None:
            """The shell has its own handler while it runs; this one acts before and after."""
            if not role.finished:
                signal.signal(number, signal.SIG_DFL)
                signal.raise_signal(number)

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, outside_the_shell)

        def note_shell() -> None:
            self._running_shell = shell
            self._is_finishing = lambda: role.finished

        with contextlib.ExitStack() as stack:
            if (story := self.story) is not None:
                printer = stack.enter_context(_printing_events(self.options.events_file))
                shell.after_step.append(lambda: printer(story.take()))
            shell.run(role, on_start=note_shell)

    def _end_with_launcher(self, error: RunError) -> None:
        """End the process from another thread, even if a user's policy blocks the main one."""
        if self._running_shell is not None:
            self._running_shell.abort_soon(error)
            time.sleep(_EXIT_GRACE_S)
        if self._is_finishing():  # it may be saving files, or running a user's exit handlers
            time.sleep(_FINISHING_S)
        self._report(error)
        os._exit(error.status)

    def run(self, main: Callable[["Process"], int | None]) -> NoReturn:
        try:
            try:
                if self._launcher is not None:
                    self._launcher.watch(self._end_with_launcher)
                status = main(self) or 0
            except KeyboardInterrupt:
                raise RunError(f"the {self.name} was interrupted") from None
            except OSError as error:
                raise failure_of(f"the {self.name} failed", error) from None
        except JamlinkError as error:
            self._report(error)
            status = error.status
        else:
            self.tell_launcher(done=True)
        sys.exit(status)


@contextlib.contextmanager
def _printing_events(path: Path | None) -> Iterator[Callable[[str], None]]:
    """Yields a function that prints `--events` to that file, or else to standard output.

    A thread writes them, so that a slow reader cannot hold up the link. Leaving the block waits
    until every line has been written.
    """
    unwritten: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def print_soon(lines: str) -> None:
        if lines:
            unwritten.put(lines)

    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(path.open("a", encoding="utf-8")) if path else sys.stdout
        writer = start_thread(lambda: _write_all(unwritten, stream), "jamlink events")
        stack.callback(writer.join)
        stack.callback(unwritten.put, None)
        yield print_soon


def _write_all(unwritten: "queue.SimpleQueue[str | None]", stream: TextIO | None) -> None:
    """Write what comes in the queue, until None does.

    Errors are ignored. A reader that has gone, as `head` does, is no reason to fail the other
    roles' run.
    """
    while (lines := unwritten.get()) is not None:
        if stream is None:
            continue
        data = lines.encode(stream.encoding, errors="replace")
        with contextlib.suppress(OSError):
            while data:  # past the stream's buffer, which would fail again as the process exits
                data = data[os.write(stream.fileno(), data) :]
