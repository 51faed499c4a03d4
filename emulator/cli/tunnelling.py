"""jamlink tunnel and ctl."""

from pathlib import Path
from typing import Annotated, Any

import typer

from emulator.cli import options
from emulator.cli.link_flags import LinkFlags
from emulator.cli.running import conclude, follow, gather, showing_failure, why_it_ended
from emulator.errors import InputError, print_warning, printable, suggest
from emulator.link.readers import pairs
from emulator.link.settings import CHANGEABLE
from emulator.runtime.address import DEFAULT_JAMMER, parse_address

_COMMANDS = ["set", "jam", "clear", "reset", "counters", "stop"]


def tunnel(
    to: Annotated[str, typer.Option(metavar="HOST:PORT", help="The server.")],
    scenario: Annotated[
        str | None, options.scenario_argument("[SCENARIO]", "Its arrivals are not used.")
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
    from emulator.cli.live_view import watch
    from emulator.runs.defaults import prepare_tunnel
    from emulator.runs.life import Life, LifeOptions
    from emulator.runs.tunnel import Ports
    from emulator.scenario.scenario import Scenario

    with options.quiet_policies():
        setup = prepare_tunnel(Scenario.load(scenario) if scenario else None, link, changes)
    ports = Ports(to, listen, link["queue_limit"])
    chosen = LifeOptions(
        out=out, keep=True, force=force, optimum_budget=optimum_budget, jammer=jammer, pcap=pcap
    )
    life = Life(setup, ports, chosen)

    def announce_and_watch(life: Life) -> None:
        """Whoever reads the announcement may interrupt us at once, which `follow` allows for."""
        typer.echo(
            f"listening on {ports.address}, forwarding to {ports.server}\n"
            f"control it with: jamlink ctl --jammer {life.jammer} {'|'.join(_COMMANDS)}",
            err=as_json,
        )
        watch(life)

    setup.print_notes()
    with showing_failure(life, as_json=as_json):
        was_interrupted = follow(life, announce_and_watch)
        result = gather(life)
    if not was_interrupted:  # its user expects it to run until Ctrl-C
        typer.echo(printable(f"the run ended: {why_it_ended(setup, result)}"), err=True)
    conclude(result, as_json=as_json)


def ctl(
    command: Annotated[
        str,
        typer.Argument(
            metavar="COMMAND",
            help="set, jam, clear, reset, counters or stop.",
            autocompletion=lambda: _COMMANDS,
        ),
    ],
    settings: Annotated[
        list[str] | None,
        typer.Argument(metavar="[KEY=VALUE]...", help=f"For set, any of {', '.join(CHANGEABLE)}."),
    ] = None,
    direction: Annotated[
        str | None, typer.Option(metavar="forward|return", help="Default: both ways.")
    ] = None,
    lasting: Annotated[
        str | None,
        typer.Option("--for", metavar="TIME", help="How long the jam lasts. Default: an instant."),
    ] = None,
    jammer: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="As the run or tunnel printed it.")
    ] = DEFAULT_JAMMER,
    key_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: the variable JAMLINK_KEY.")
    ] = None,
) -> None:
    """Change, jam, clear, read or stop a link while it runs. Prints the answer as JSON.

    `reset` undoes every set and jam. Example: jamlink ctl set rate=1Mbit/s loss=5%
    """
    from emulator.runtime.control import ControlClient
    from emulator.runtime.environment import read_key
    from emulator.wire.datagram import Envelope

    if command not in _COMMANDS:
        raise InputError(f"unknown command {command!r}; {suggest(command, _COMMANDS)}")
    if lasting and command != "jam":
        raise InputError("--for goes with jam")
    if direction and command in ("reset", "counters", "stop"):
        raise InputError("--direction goes with set, jam and clear")
    if bool(settings) != (command == "set"):
        raise InputError("set, and only set, takes settings, as in: set rate=1Mbit/s loss=5%")
    request: dict[str, Any] = {"duration": lasting or "0", "direction": direction}
    if settings:
        try:
            values = pairs(",".join(settings), "rate=1Mbit/s loss=5%")
        except ValueError as error:
            raise InputError(str(error)) from None
        if direction:
            values["direction"] = direction
        request = {"values": values}
    address = parse_address(jammer)
    envelope = Envelope(read_key(key_file, address))
    answer = ControlClient(address, envelope).command(command, **request)
    for warning in answer.get("warnings", ()):
        print_warning(warning)
    options.print_json(answer)
