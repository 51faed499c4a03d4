"""jamlink tunnel and ctl."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from emulator.cli import options
from emulator.cli.link_flags import LinkFlags
from emulator.cli.running import conclude, follow
from emulator.errors import InputError, suggest
from emulator.runtime.address import DEFAULT_JAMMER, parse_address


def tunnel(
    to: Annotated[str, typer.Option(metavar="HOST:PORT", help="The server.")],
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="Its arrivals are not used.")
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where clients send; port 0 takes a free one.")
    ] = "127.0.0.1:0",
    *,
    link: LinkFlags,
    changes: options.Changes,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    optimum_budget: options.OptimumBudget = 1,
    pcap: options.Pcap = None,
    jammer: options.JammerAddress = "127.0.0.1:0",
) -> None:
    """Carry an application's UDP datagrams over the jammed link."""
    from emulator.runs.defaults import prepare_tunnel
    from emulator.runs.open_link import launch_of
    from emulator.runs.tunnel import Tunnel
    from emulator.scenario.scenario import Scenario

    with options.quiet_policies():
        setup = prepare_tunnel(Scenario.load(scenario) if scenario else None, link, changes)
    limit = link["queue_limit"]
    opened = Tunnel(
        setup,
        to,
        listen,
        queue_limit=limit,
        pcap=pcap,
        out=out,
        keep=True,
        force=force,
        jammer=jammer,
    )
    with contextlib.closing(launch_of(opened.__enter__())) as launch:
        announcement = (
            f"listening on {opened.address}, forwarding to {parse_address(to)}\n"
            f"control it with: jamlink ctl --jammer {launch.jammer} jam|clear|counters|stop"
        )
        result = follow(launch, as_json=as_json, announcement=announcement)
    conclude(result, optimum_budget, as_json=as_json)


def ctl(
    command: Annotated[
        str, typer.Argument(metavar="COMMAND", help="jam, clear, counters or stop.")
    ],
    lasting: Annotated[
        str | None, typer.Option("--for", metavar="TIME", help="How long the jam lasts.")
    ] = None,
    jammer: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="As the run or tunnel printed it.")
    ] = DEFAULT_JAMMER,
    key_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: the variable JAMLINK_KEY.")
    ] = None,
) -> None:
    """Jam, clear, read or stop a link while it runs. Prints the answer as JSON."""
    from emulator.runtime import control
    from emulator.runtime.environment import read_key
    from emulator.wire.datagram import Envelope

    commands = ("jam", "clear", "counters", "stop")
    if command not in commands:
        raise InputError(f"unknown command {command!r}; {suggest(command, commands)}")
    if lasting and command != "jam":
        raise InputError("--for goes with jam")
    address = parse_address(jammer)
    envelope = Envelope(read_key(key_file, address))
    options.print_json(control.command(address, envelope, command, duration=lasting or "0"))
