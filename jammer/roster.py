"""The other two roles of a run, and the terms on which they join it."""

from collections.abc import Iterable
from functools import partial

from emulator.endpoints.transmitter import SMALL_FRAGMENT, fragment_bytes
from emulator.errors import InputError, JamlinkError
from emulator.runtime.role import RoleHost
from emulator.scenario.setup import Setup
from emulator.scenario.source import policy_seed
from emulator.wire.datagram import Kind
from emulator.wire.messages import End, Ready, Start, Terms, pack_rules
from emulator.wire.peer import Peer

_ROLES = ("sender", "receiver")


class Roster:
    """The sender and the receiver as the jammer knows them, from their joining to the goodbye."""

    def __init__(self, host: RoleHost, setup: Setup) -> None:
        self._host = host
        self._setup = setup
        self._newest_version = host.version
        self.peers: dict[str, Peer] = {}
        """The roles that have joined, by name."""
        self.ready: dict[str, Ready] = {}
        """The answer of each role that has accepted the terms."""
        self.told_to_end: set[str] = set()

    @property
    def awaited(self) -> list[str]:
        """The roles that are not yet ready."""
        return [name for name in _ROLES if name not in self.ready]

    def add(self, peer: Peer) -> None:
        """Tell the terms to a role that has just joined."""
        self.peers[peer.name] = peer
        peer.handlers[Ready] = partial(self._on_ready, peer)
        peer.tell(_terms_for(peer.name, self._setup, self._host))

    def _on_ready(self, peer: Peer, ready: Ready, now: int) -> None:
        if not 1 <= ready.protocol <= self._newest_version:
            raise peer.violation(f"it chose version {ready.protocol}, which was not offered")
        _require_of(peer.name, ready, self._setup.needed_rules)
        del peer.handlers[Ready]
        peer.agree(ready)
        self.ready[peer.name] = ready
        if self.awaited:
            self._host.say(f"waiting for the {self.awaited[0]}")

    def require(self, rules: list[str]) -> None:
        """Raise `InputError` unless both roles know the named rules."""
        for name, ready in self.ready.items():
            _require_of(name, ready, rules)

    def start(self, epoch_ns: int) -> None:
        """Tell both roles the wall time of link time 0."""
        # The receiver comes first from here on, so that a delivery is sent first.
        self.peers = {name: self.peers[name] for name in ("receiver", "sender")}
        for peer in self.peers.values():
            peer.tell(Start(epoch_ns))

    def by_urgency(self, *, has_news_of_jam: bool) -> Iterable[Peer]:
        """The peers, in the order in which to send to them.

        The process that a datagram wakes can hold up the next one, so news of a jam goes first.
        """
        if has_news_of_jam:
            return self.peers["sender"], self.peers["receiver"]
        return self.peers.values()

    def check_alive(self) -> None:
        """Raise if a role has been silent for too long. Call it at each heartbeat."""
        for peer in self.peers.values():
            peer.check_alive()

    def ask_for_reports(self) -> None:
        for peer in self.peers.values():
            peer.transmit(Kind.PING, 0, 0, b"")

    def tell_to_end(self, name: str, time: int) -> None:
        """Tell a role the link time at which the run has ended, unless it has been told."""
        if name not in self.told_to_end:
            self.told_to_end.add(name)
            self.peers[name].tell(End(time))

    def say_goodbye(self, error: JamlinkError | None) -> None:
        for peer in self.peers.values():
            peer.close(error)

    @property
    def resent(self) -> int:
        """How many datagrams the jammer has had to send again."""
        return sum(peer.stream.resent for peer in self.peers.values())


def _require_of(role: str, ready: Ready, rules: list[str]) -> None:
    if unknown := ready.lacks(rules):
        raise InputError(
            f"this run needs rules that the {role} lacks in protocol version "
            f"{ready.protocol}: {', '.join(unknown)}; upgrade it"
        )


def _terms_for(role: str, setup: Setup, host: RoleHost) -> Terms:
    """All that a role is told of the scenario.

    That includes neither the seed nor anything about the arrivals, the jams or the duration.
    """
    terms = _terms_of_direction(setup, host, sends=role == "sender")
    if setup.returning is not None:
        terms.returning = _terms_of_direction(setup.returning, host, sends=role == "receiver")
    return terms


def _terms_of_direction(setup: Setup, host: RoleHost, *, sends: bool) -> Terms:
    timebase = setup.timebase
    policy = {**setup.policy_table, "name": setup.policy_name}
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
