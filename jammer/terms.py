"""The terms of a run: all that the other roles are told of the scenario."""

from emulator.endpoints.fragments import SMALL_FRAGMENT, fragment_bytes
from emulator.runtime.role import RoleHost
from emulator.scenario.setup import Setup
from emulator.scenario.source import policy_seed
from emulator.wire.messages import Terms, pack_rules


def terms_for(role: str, setup: Setup, host: RoleHost) -> Terms:
    """They hold neither the seed nor anything about the arrivals, the jams or the duration."""
    terms = _of_direction(setup, host, sends=role == "sender")
    if setup.returning is not None:
        terms.returning = _of_direction(setup.returning, host, sends=role == "receiver")
    return terms


def _of_direction(setup: Setup, host: RoleHost, *, sends: bool) -> Terms:
    timebase = setup.timebase
    policy = setup.scenario.tables["policy"] | {"name": setup.policy_name}
    return Terms(
        rate=str(timebase.rate),
        speedup=str(timebase.speedup),
        ticks_per_ns=timebase.per_ns,
        ticks_per_sent_byte=timebase.per_sent_byte,
        lengths=list(setup.lengths),
        fragment_bytes=min(fragment_bytes(timebase), SMALL_FRAGMENT),
        policy=policy if sends else {},
        tunnel=setup.tunnel,
        clock=host.clock_name,
        protocol=host.version,
        rules=pack_rules(setup.rules),
        policy_seed=policy_seed(setup.seed) if sends else None,
        max_decision_s=setup.max_decision_s,
        rate_is_mean=timebase.rate_is_mean,
        only=setup.rules.only,
    )
