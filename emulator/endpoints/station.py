"""What the sender and the receiver share: making the ends of a link from the jammer's terms.

The sender has the sending end of the forward link, and the receiver its receiving end. With a
return link, each has the other kind of end as well.
"""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from emulator import limits
from emulator.endpoints.application import Application
from emulator.endpoints.participant import Endpoint, Participant
from emulator.endpoints.payloads import OfferedPayloads, Payloads, RandomPayloads
from emulator.endpoints.receiving import Consumer, ReceivingEnd
from emulator.endpoints.sending import SendingEnd
from emulator.endpoints.turn_taking import TurnTakingEnd
from emulator.errors import BadKeyError, InputError
from emulator.link.queue import MutableQueue
from emulator.link.settings import Rules
from emulator.link.story import Voice
from emulator.link.timebase import Timebase
from emulator.policy.scheduler import ChosenPolicy
from emulator.runtime.clock import LinkClock
from emulator.runtime.role import RoleHost
from emulator.supervision.supervisor import Supervisor
from emulator.wire.datagram import Envelope
from emulator.wire.messages import Ready, Terms, unpack_rules

OwnPolicy = tuple[str, object]
"""The name and code of a policy from a role's own command line."""


def load_own_policy(name: str | None) -> OwnPolicy | None:
    if name is None:
        return None
    from emulator.scenario import plugins  # late: most receivers run no policy

    try:
        return name, plugins.as_policy(plugins.load("policies", plugins.anchor(name, Path())), name)
    except ValueError as error:
        raise InputError(f"--policy: {error}") from None


def _timebase_in(terms: Terms) -> Timebase:
    return Timebase(Fraction(terms.rate), Fraction(terms.speedup), rate_is_mean=terms.rate_is_mean)


class Station(Participant):
    """A role that holds ends of the link.

    Args:
        application: In a tunnel, the software on this side.
        queue_limit: In a tunnel, its datagrams are dropped while this many wait.
    """

    def __init__(
        self,
        host: RoleHost,
        envelope: Envelope,
        *,
        loopback: bool,
        own_policy: OwnPolicy | None = None,
        application: Application | None = None,
        queue_limit: int = limits.TUNNEL_QUEUE,
    ) -> None:
        super().__init__(host, envelope, loopback=loopback)
        self.application = application
        self._own_policy = own_policy
        self._queue_limit = queue_limit

    def sending_end(self, terms: Terms, ready: Ready) -> Endpoint:
        timebase = _timebase_in(terms)
        queue = MutableQueue(terms.lengths, timebase, terms.policy_seed)
        policy = self._choose_policy(terms.policy, queue)
        self.host.say(f"the policy is {policy.name}")
        ready.policy = policy.name
        ready.guarantee = policy.guarantee(queue.lengths, timebase)
        clock = LinkClock(timebase.per_ns)
        rules = self.rules_in(terms)
        self.payloads: Payloads = RandomPayloads(terms.lengths)
        if self.application is not None:
            self.payloads = OfferedPayloads(
                self.jammer,
                clock,
                self.application,
                queue,
                rules,
                self._queue_limit,
                self.host.warn,
                self.application.matcher(terms.only) if terms.only else None,
            )
        supervisor = Supervisor(
            policy, queue, terms.max_decision_s, self.host.warn, self.keep_alive
        )
        voice = self._voice(terms, returning=self.name == "receiver")
        if voice is not None and ready.protocol == 1:
            self.host.warn("--events tells nothing of sending in protocol version 1")
        end_class = TurnTakingEnd if ready.protocol == 1 else SendingEnd
        return end_class(self.jammer, clock, queue, supervisor, self.payloads, rules, voice)

    def receiving_end(self, terms: Terms, consumers: Sequence[Consumer] = ()) -> Endpoint:
        delay = self.rules_in(terms).delay
        voice = self._voice(terms, returning=self.name == "sender")
        return ReceivingEnd(
            self.jammer, terms.ticks_per_ns, delay, self.application, consumers, voice
        )

    def _voice(self, terms: Terms, *, returning: bool) -> Voice | None:
        story = self.host.story
        return None if story is None else story.voice(_timebase_in(terms), returning=returning)

    def rules_in(self, terms: Terms) -> Rules:
        try:
            return unpack_rules(terms.rules)
        except ValueError as error:
            raise self.jammer.violation(f"unreadable rules: {error}") from None

    @property
    def drained(self) -> bool:
        return super().drained and not (self.application and self.application.outbox)

    def hand_over(self) -> None:
        application = self.application
        if application is not None and application.outbox:
            due, application.outbox = application.outbox, []
            application.deliver_all(due)

    def _choose_policy(self, table: dict[str, Any], queue: MutableQueue) -> ChosenPolicy:
        from emulator.scenario import plugins  # late: most receivers run no policy

        code = None
        name = str(table.get("name"))
        if self._own_policy is not None:
            name, code = self._own_policy
            scenarios_keys = plugins.parameters_in(table).keys()
            # The parameters of the scenario's policy do not carry over. The jammer records the
            # new policy without them, and the record must replay.
            table = plugins.switch_policy(table, name)
            for key in sorted(scenarios_keys - table.keys()):
                self.host.say(f"policy.{key} is not used: it belongs to the scenario's policy")
        elif not plugins.is_built_in("policies", name):
            # The network may pick among our own policies, but never name code to load.
            raise InputError(
                f"the scenario's policy {name!r} is not built in, and the {self.name} loads no "
                f"code that the network names; start the {self.name} with --policy and that policy"
            )
        try:
            return plugins.choose_policy(table, queue.lengths, queue.timebase, code)
        except BadKeyError as error:
            raise InputError(f"policy.{error}") from None
