"""A resolved scenario, from which the parts of a run are built. `resolve.prepare` makes one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import msgspec

from emulator import limits
from emulator.errors import BadKeyError, InputError, blame, print_warning
from emulator.link.adversary import Adversary, Controls, Watcher
from emulator.link.agenda import Upcoming
from emulator.link.link import Link
from emulator.link.narrated import NarratedLink
from emulator.link.path import NetworkPath, needs_path
from emulator.link.queue import MutableQueue
from emulator.link.settings import LinkSettings, QueueLimit, Rules
from emulator.link.story import Story
from emulator.link.timebase import Timebase
from emulator.link.timeline import Timeline
from emulator.policy.scheduler import ChosenPolicy
from emulator.scenario import plugins
from emulator.scenario.conditions import Conditions
from emulator.scenario.expect import Expectation
from emulator.scenario.scenario import RETURN, Scenario, format_of, table_of
from emulator.scenario.source import Source, policy_seed, stream
from emulator.scenario.trace_table import LinkTrace

_DEFAULT_REORDER_BY = "10ms"


@dataclass(frozen=True)
class Naming:
    """Names the tables of one direction as the user wrote them, for messages."""

    origin: str
    returning: bool = False

    def of(self, table: str) -> str:
        if self.returning:
            table = RETURN if table == "link" else f"{RETURN}.{table}"
        return f"{self.origin}: {table}"

    @contextmanager
    def within(self, table: str) -> Iterator[None]:
        """Put the file and the table in front of a complaint about a key."""
        try:
            yield
        except BadKeyError as error:
            raise InputError(f"{self.of(table)}.{error}") from None


@dataclass(frozen=True)
class ChosenAdversary:
    """The class of a scenario's adversary, and the checked arguments with which it starts."""

    name: str
    kind: type[Adversary]
    parameters: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Setup:
    """A scenario that is known to be sound, with its input files read. Times are in ticks."""

    scenario: Scenario
    """The text, complete with its seed, lengths and policy, to be saved or sent to the jammer."""
    naming: Naming
    timebase: Timebase
    rules: LinkSettings
    timeline: Timeline
    change_labels: Sequence[tuple[int, str]]
    """As in `Conditions`."""
    trace: LinkTrace | None
    lengths: tuple[int, ...]
    duration: int | None
    seed: int
    max_lag: int | None
    max_decision_s: float
    expectations: Sequence[Expectation]
    policy_table: Mapping[str, Any]
    """The keys of `[policy]`. Their types are in the policy's code, which `choose_policy` loads."""
    arrivals: Source
    jams: Source
    has_jams_table: bool
    """Whether this direction has its own table of jams."""
    adversary: ChosenAdversary | None
    tunnel: bool
    returning: "Setup | None" = None
    """The return link, if there is one."""
    inherits_policy: bool = False
    """True for a return link that has no policy of its own."""
    jammed: bool = True
    """False if the scenario's jams, the adversary's and those commanded for both ways spare it."""

    @property
    def conditions(self) -> Conditions:
        """The part that a result keeps. It holds no source, so it is small and can be pickled."""
        return Conditions(self.timebase, self.rules, self.timeline, self.change_labels, self.trace)

    @property
    def directions(self) -> list["Setup"]:
        """The forward link, and then the return link if there is one."""
        return [self] if self.returning is None else [self, self.returning]

    @property
    def plans_jams_or_changes(self) -> bool:
        """Whether the scenario has jams, an adversary or a change, for either direction."""
        has_jams = any(one.has_jams_table for one in self.directions)
        return has_jams or self.adversary is not None or bool(self.change_labels)

    @property
    def expected_figures(self) -> set[str]:
        """The figures that `[expect]` names, for either direction."""
        return {expected.figure for one in self.directions for expected in one.expectations}

    @property
    def expects_optimum(self) -> bool:
        """Whether `[expect]` can be judged only once the optimum has been sought."""
        return bool(self.expected_figures & {"optimum", "relative_throughput"})

    @property
    def needed_rules(self) -> list[str]:
        """The names of the rules that the sender and the receiver must know, for either link."""
        needed = [name for name in self.rules.in_force() if name in Rules.__struct_fields__]
        if self.arrivals.labelled:
            needed.append("labels")
        if self.arrivals.has_dependencies:
            needed.append("dependencies")
        if self.rate_changes:
            needed.append("rates")
        if needs_path(self.rules, self.timeline):
            needed.append("path")
        if self.rules.only:
            needed.append("only")
        if self.returning is not None:
            needed += ["return", *self.returning.needed_rules]
        return list(dict.fromkeys(needed))

    @property
    def mean_rate(self) -> float:
        """The mean rate of its trace, or else `link.rate`, in bits per second."""
        return self.timeline.traced_rate or float(self.timebase.rate)

    @property
    def rate_changes(self) -> bool:
        return "rate" in self.timeline.settings

    @property
    def format(self) -> int:
        """The format of its run directory."""
        least = 2 if self.arrivals.labelled else 1
        if any(one.arrivals.has_dependencies for one in self.directions):
            least = 3
        if any(one.trace is not None and one.trace.needs_format_4 for one in self.directions):
            least = 4  # or the saved run would be read as `legacy`
        return max(least, format_of(self.scenario))

    @property
    def arrival_columns(self) -> int:
        """How many columns its arrivals.csv has."""
        if self.arrivals.has_dependencies:
            return 5  # time, length, deadline, priority, after
        return 4 if self.format > 1 else 2

    @property
    def keeps_guarantees(self) -> bool:
        """Whether the link is one for which the policies' worst-case bounds are proved."""
        voided = any(declared.voids_guarantee for declared in self.rules.in_force().values())
        voided |= self.rate_changes and not self.guarantees_survive_changes
        return not (voided or self.arrivals.has_deadlines or self.arrivals.has_dependencies)

    @property
    def guarantees_survive_changes(self) -> bool:
        """Whether the policy's worst-case bound still holds when the rate changes.

        Counted in bytes carried, a link whose rate changes is the paper's constant link. That is
        so only for a policy that never reads the clock, and we vouch for none but our own.
        """
        return plugins.is_built_in("policies", self.full_policy_name)

    @property
    def notes(self) -> list[str]:
        return [*self.arrivals.notes, *self.jams.notes, *self.timeline.notes, *self.doubts]

    @property
    def doubts(self) -> list[str]:
        """Those of its notes that say that a fault will not happen as it was asked for."""
        return list(self.timeline.overruled)

    def print_notes(self, *, with_doubts: bool = True) -> None:
        """Print the notes before a live run begins, since its summary may be hours away."""
        for note in self.notes:
            if with_doubts or note not in self.doubts:
                print_warning(note)

    @property
    def full_policy_name(self) -> str:
        """The name by which the policy is loaded. That of a user's file has an absolute path."""
        return str(self.policy_table["name"])

    @property
    def policy_name(self) -> str:
        """The policy's name, without the folders of a user's file."""
        return plugins.short_name(self.full_policy_name)

    def choose_policy(self, code: object = None) -> ChosenPolicy:
        """Load and check the scenario's policy, or check `code` in its place."""
        with self.naming.within("policy"):
            chosen = plugins.choose_policy(self.policy_table, self.lengths, self.timebase, code)
        if self.returning is None:
            return chosen
        its_code = code if self.returning.inherits_policy else None
        return replace(chosen, returning=self.returning.choose_policy(its_code))

    def with_policy(self, name: str, parameters: Mapping[str, Any] | None = None) -> Self:
        """A copy with another policy, also on a return link that has none of its own."""
        returning = self.returning
        if returning is not None and returning.inherits_policy:
            returning = returning.with_policy(name, parameters)
        given = {f"policy.{key}": value for key, value in (parameters or {}).items()}
        scenario = self.scenario.replace({"policy.name": name} | given)
        table = table_of(scenario, "policy")
        return replace(self, scenario=scenario, policy_table=table, returning=returning)

    def with_queue_limits(self, packets: int, return_packets: int | None = None) -> Self:
        """A copy of a tunnel's setup with these limits. None leaves the return link's as it is.

        Nothing else in a tunnel's setup depends on such a limit, so it is not resolved again.
        """
        changes = {"link.queue_limit": packets}
        returning = self.returning
        if returning is not None and return_packets is not None:
            changes["return.queue_limit"] = return_packets
            returning = returning.with_queue_limits(return_packets)
        rules = msgspec.structs.replace(self.rules, queue_limit=QueueLimit(packets))
        scenario = self.scenario.replace(changes)
        return replace(self, scenario=scenario, rules=rules, returning=returning)

    def new_upcoming(self) -> list[Upcoming]:
        """The events of each direction, from the beginning."""
        upcoming = [
            Upcoming(one.arrivals.events(), one.jams.events(), one.timeline.steps("rate"))
            for one in self.directions
        ]
        upcoming[0].jammed = [
            (its.jams, partial(one.timebase.ceil, other=self.timebase))
            for one, its in zip(self.directions, upcoming, strict=True)
            if one.jammed
        ]
        return upcoming

    def new_path(self) -> NetworkPath:
        hold = self.rules.reorder_by or self.timebase.parse(_DEFAULT_REORDER_BY)
        return NetworkPath(self.rules, self.timeline, partial(stream, self.seed), hold)

    def new_link(self, upcoming: Upcoming, story: Story | None = None) -> Link:
        """A link before time 0, which tells its events to `story` if there is one."""
        duration = self.duration or limits.DURATION_SECONDS * self.timebase.per_second
        queue = MutableQueue(self.lengths, self.timebase, policy_seed(self.seed))
        if story is None:
            return Link(queue, self.rules, upcoming, duration)
        voice = story.voice(self.timebase, returning=self.naming.returning)
        return NarratedLink(queue, self.rules, upcoming, duration, voice=voice)

    def new_watcher(self, upcoming: Upcoming) -> Watcher | None:
        """Start the adaptive adversary, if there is one. It adds its events to `upcoming`."""
        chosen = self.adversary
        if chosen is None:
            return None
        rng = stream(self.seed, "adversary")
        back = self.returning.lengths if self.returning and self.returning.jammed else None
        controls = Controls(
            upcoming, self.lengths, self.timebase, rng, tunnel=self.tunnel, return_lengths=back
        )
        with self.naming.within("adversary"):
            try:
                return Watcher(chosen.name, chosen.kind(controls, **chosen.parameters), controls)
            except BadKeyError:
                raise
            except Exception as error:
                raise BadKeyError("name", f"{chosen.name} raised {blame(error)}") from error
