"""jamlink tunnel and ctl."""

from pathlib import Path
from typing import Annotated, Any

import typer

from emulator import limits
from emulator.cli import options
from emulator.cli.running import conclude, follow
from emulator.errors import InputError, suggest
from emulator.net.address import DEFAULT_JAMMER, parse_address


def _time(help: str) -> Any:
    return typer.Option(metavar="TIME", help=help)


def _jams(every: str | None, mean_gap: str | None, lasting: str | None) -> dict[str, str] | None:
    if every and mean_gap:
        raise InputError("give --jam-every or --jam-mean-gap, not both")
    if not (every or mean_gap):
        if lasting:
            raise InputError("--jam-for needs --jam-every or --jam-mean-gap")
        return None
    when = {"kind": "periodic", "period": every} if every else {"kind": "poisson"}
    return when | ({"mean_gap": mean_gap} if mean_gap else {}) | {"duration": lasting or "0s"}


def tunnel(
    to: Annotated[str, typer.Option(metavar="HOST:PORT", help="The server.")],
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="Its arrivals are not used.")
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where clients send; port 0 takes a free one.")
    ] = "127.0.0.1:0",
    rate: Annotated[
        str | None, typer.Option("--rate", metavar="RATE", help="Default: 10Mbit/s.")
    ] = None,
    jam_every: Annotated[str | None, _time("Jam with this period.")] = None,
    jam_mean_gap: Annotated[str | None, _time("Jam at random, this far apart on average.")] = None,
    jam_for: Annotated[str | None, _time("How long each jam lasts; default: an instant.")] = None,
    duration: Annotated[str | None, _time("Default: until Ctrl-C or `jamlink ctl stop`.")] = None,
    retries: Annotated[
        int | None, typer.Option(metavar="N", help="Lose a packet after N + 1 jammed attempts.")
    ] = None,
    lossy: Annotated[
        bool, typer.Option("--lossy", help="A jam loses what is in flight or is sent into it.")
    ] = False,
    deadline: Annotated[str | None, _time("A packet expires if it cannot cross in time.")] = None,
    delay: Annotated[str | None, _time("Added to each way.")] = None,
    both_ways: Annotated[
        bool, typer.Option("--both-ways", help="Replies cross a jammed link too.")
    ] = False,
    queue_limit: Annotated[
        str, typer.Option(metavar="N", help="Drop packets while this many wait; or a size: 64kB.")
    ] = str(limits.TUNNEL_QUEUE),
    policy: options.PolicyName = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    optimum_budget: options.OptimumBudget = 1,
    pcap: options.Pcap = None,
    jammer: options.JammerAddress = "127.0.0.1:0",
) -> None:
    """Carry an application's UDP datagrams over the jammed link."""
    from emulator.record.directory import claim
    from emulator.runs.launcher import Launch
    from emulator.runs.tunnel import link_changes, prepare_tunnel, tunnel_arguments, wait_until_open
    from emulator.scenario.scenario import Scenario

    base, limit = Scenario.load(scenario) if scenario else None, options.value_of(queue_limit)
    limit = limit if type(limit) is int else queue_limit
    changes = link_changes(
        base,
        rate=rate or None,
        retries=retries,
        lossy=lossy,
        deadline=deadline,
        delay=delay,
        both_ways=both_ways,
        queue_limit=limit,
    )
    given = {"jams": _jams(jam_every, jam_mean_gap, jam_for), "run.duration": duration}
    changes |= {key: value for key, value in given.items() if value}
    with options.quiet_policies():
        setup = prepare_tunnel(base, changes | options.changes(settings, policy, seed))
    arguments = tunnel_arguments(to, listen, limit, pcap, force=force)
    folder = claim(out, setup.scenario, force=force)
    with Launch(setup, folder, listen=jammer, arguments=arguments) as launch:
        address = wait_until_open(launch)
        announcement = (
            f"listening on {address}, forwarding to {parse_address(to)}\n"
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
    from emulator.net import control
    from emulator.net.datagram import Envelope, read_key

    commands = ("jam", "clear", "counters", "stop")
    if command not in commands:
        raise InputError(f"unknown command {command!r}; {suggest(command, commands)}")
    if lasting and command != "jam":
        raise InputError("--for goes with jam")
    address = parse_address(jammer)
    envelope = Envelope(read_key(key_file, address))
    options.print_json(control.command(address, envelope, command, duration=lasting or "0"))
