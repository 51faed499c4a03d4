"""The sender: it holds the sending end of the link, and with it the queue and the policy."""

from fractions import Fraction
from typing import Any

from emulator import limits
from emulator.direction.application import Application
from emulator.direction.payloads import OfferedPayloads, Payloads, RandomPayloads
from emulator.direction.sending import SendingEnd
from emulator.direction.sending_v1 import SendingEndV1
from emulator.errors import InputError
from emulator.model.queue import MutableQueue
from emulator.model.scheduler import ChosenPolicy
from emulator.model.timebase import Timebase
from emulator.net.client import Client, Endpoint
from emulator.net.datagram import Envelope, Hop
from emulator.net.frames import Reply
from emulator.net.messages import Ready, Terms
from emulator.net.role import Host
from emulator.scenario import plugins
from emulator.scenario.keys import BadKeyError


class Sender(Client):
    """
    Args:
        own_policy: The name and code of a policy from our own command line, if any.
        clients: In a tunnel, the software whose datagrams become the packets.
    """

    name = "sender"
    hop = Hop.FROM_SENDER

    def __init__(
        self,
        host: Host,
        envelope: Envelope,
        *,
        loopback: bool,
        own_policy: tuple[str, object] | None = None,
        clients: Application | None = None,
        queue_limit: int = limits.TUNNEL_QUEUE,
    ) -> None:
        super().__init__(host, envelope, loopback=loopback)
        self._own_policy, self._clients, self._queue_limit = own_policy, clients, queue_limit
        self._end: SendingEnd | SendingEndV1

    def join(self, terms: Terms, ready: Ready) -> list[Endpoint]:
        if terms.tunnel != (self._clients is not None):
            raise InputError("a tunnel needs --tunnel on the jammer and --listen on the sender")
        timebase = Timebase(Fraction(terms.rate), Fraction(terms.speedup))
        queue = MutableQueue(terms.lengths, timebase)
        policy = self._choose_policy(terms.policy, queue)
        self.host.say(f"the policy is {policy.name}")
        ready.policy, ready.guarantee = policy.name, policy.guarantee(queue.lengths, timebase)
        self.payloads = self._open_payloads(terms)
        parts = self.jammer, self.clock, self.lag, queue, policy, self.payloads
        if ready.protocol == 1:
            self._end = SendingEndV1(*parts, terms.fragment_bytes)
        else:
            self._end = SendingEnd(*parts, terms.rules)
        return [self._end]

    def _choose_policy(self, table: dict[str, Any], queue: MutableQueue) -> ChosenPolicy:
        code = None
        if self._own_policy is not None:
            table, code = plugins.switch_policy(table, self._own_policy[0]), self._own_policy[1]
        elif not plugins.is_built_in("policies", name := str(table.get("name"))):
            # The network may pick among our own policies, but never name code to load.
            raise InputError(
                f"the scenario's policy {name!r} is not built in, and the sender loads no code "
                "that the network names; start the sender with --policy and that policy"
            )
        try:
            return plugins.choose_policy(table, queue.lengths, queue.timebase, code)
        except BadKeyError as error:
            raise InputError(f"policy.{error}") from None

    def _open_payloads(self, terms: Terms) -> Payloads:
        if (clients := self._clients) is None:
            return RandomPayloads(terms.lengths)
        offered = OfferedPayloads(self.jammer, terms.lengths, self._queue_limit, self.host.warn)
        clients.start(offered.offer)
        self.jammer.handlers[Reply] = lambda reply, _: clients.deliver(reply.data, reply.flow)
        return offered

    def counts(self) -> dict[str, int]:
        counts = self._end.counts() | self.payloads.counts()
        if self._clients is not None:
            counts["clients"] = self._clients.flows
            counts["dropped_packets"] += self._clients.overflowed
        return counts
