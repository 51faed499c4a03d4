"""The terms of a run: all that the other roles are told of the scenario."""

from emulator.direction.fragments import SMALL_FRAGMENT, fragment_bytes
from emulator.net.messages import Terms
from emulator.net.role import Host
from emulator.scenario.setup import Setup


def terms_for(role: str, setup: Setup, host: Host) -> Terms:
    """They hold neither the seed nor anything about the arrivals, the jams or the duration."""
    timebase = setup.timebase
    policy = setup.scenario.tables["policy"] | {"name": setup.policy_name}
    return Terms(
        rate=str(timebase.rate),
        speedup=str(timebase.speedup),
        ticks_per_ns=timebase.per_ns,
        ticks_per_sent_byte=timebase.per_sent_byte,
        lengths=list(setup.lengths),
        fragment_bytes=min(fragment_bytes(timebase), SMALL_FRAGMENT),
        policy=policy if role == "sender" else {},
        tunnel=setup.tunnel,
        clock=host.clock_name,
        protocol=host.version,
        rules=setup.rules,
    )
