"""jamlink tunnel and ctl."""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli import link_options as link
from emulator.cli import options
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
    rate: link.Rate = None,
    jam_every: link.JamEvery = None,
    jam_mean_gap: link.JamMeanGap = None,
    jam_for: link.JamFor = None,
    duration: link.Duration = None,
    retries: link.Retries = None,
    lossy: link.Lossy = False,
    deadline: link.Deadline = None,
    delay: link.Delay = None,
    both_ways: link.BothWays = False,
    queue_limit: link.QueueLimit = None,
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
    from emulator.results.directory import claim
    from emulator.runs.launcher import Launch
    from emulator.runs.link_options import LinkOptions, checked
    from emulator.runs.tunnel import tunnel_arguments, tunnel_scenario, wait_until_open
    from emulator.scenario.scenario import Scenario
    from emulator.scenario.switching import changed

    given = LinkOptions(
        rate=rate or None,
        jams=link.jams_table(jam_every, jam_mean_gap, jam_for),
        retries=retries,
        lossy=lossy,
        deadline=deadline,
        delay=delay,
        both_ways=both_ways,
        queue_limit=link.packets_or_size(queue_limit),
    )
    changes = link.lasting(duration) | options.changes(settings, policy, seed)
    with options.quiet_policies():
        base = Scenario.load(scenario) if scenario else None
        setup = checked(changed(tunnel_scenario(base, given), changes))
    arguments = tunnel_arguments(to, listen, given.queue_limit, pcap, force=force)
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
