"""From a scenario to a link, in three steps: parse its tables, resolve what they name, build."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from emulator import limits
from emulator.errors import BadKeyError, blame
from emulator.link.adversary import Controls, Watcher
from emulator.link.agenda import Upcoming
from emulator.link.link import Link
from emulator.link.queue import MutableQueue
from emulator.link.rules import Rules
from emulator.link.timebase import Timebase
from emulator.policy.scheduler import ChosenPolicy
from emulator.scenario import plugins, resolve, return_link
from emulator.scenario.scenario import RETURN, Scenario, format_of
from emulator.scenario.settings import ChosenAdversary, parse, within
from emulator.scenario.source import Source, SourceContext, policy_seed, stream


@dataclass(frozen=True)
class Setup:
    """A scenario that is known to be sound, with its input files read. Times are in ticks."""

    scenario: Scenario
    """Complete: with its seed, lengths and policy."""
    timebase: Timebase
    lengths: tuple[int, ...]
    rules: Rules
    duration: int | None
    seed: int
    max_lag: int | None
    arrivals: Source
    jams: Source
    adversary: ChosenAdversary | None
    tunnel: bool
    max_decision_s: float
    returning: "Setup | None" = None
    """The return link, if there is one."""
    jammed: bool = True
    """False only for a return link that the jams spare."""

    @property
    def directions(self) -> list["Setup"]:
        """The forward link, and then the return link if there is one."""
        return [self] if self.returning is None else [self, self.returning]

    @property
    def extended(self) -> bool:
        """Whether it uses any rule after the ninth."""
        return self.rules.extended or self.arrivals.labelled or self.returning is not None

    @property
    def format(self) -> int:
        """Of its run directory."""
        return 2 if self.extended else format_of(self.scenario.tables)

    @property
    def notes(self) -> list[str]:
        return [*self.arrivals.notes, *self.jams.notes]

    @property
    def policy_name(self) -> str:
        """Without the folders of a user's file."""
        return plugins.short_name(self.scenario.tables["policy"]["name"])

    def choose_policy(self, code: object = None) -> ChosenPolicy:
        """Load and check the scenario's policy, or check `code` in its place."""
        tables = self.scenario.tables
        with within(self.scenario, "policy"):
            chosen = plugins.choose_policy(tables["policy"], self.lengths, self.timebase, code)
        if self.returning is None:
            return chosen
        with return_link.in_return_table(self.scenario.origin):
            its_code = None if "policy" in tables[RETURN] else code
            return replace(chosen, returning=self.returning.choose_policy(its_code))

    def with_policy(self, name: str, parameters: Mapping[str, Any] | None = None) -> Self:
        """A return link with no policy of its own follows."""
        returning = self.returning
        if returning and "policy" not in self.scenario.tables[RETURN]:
            returning = returning.with_policy(name, parameters)
        given = {f"policy.{key}": value for key, value in (parameters or {}).items()}
        scenario = self.scenario.replace({"policy.name": name} | given)
        return replace(self, scenario=scenario, returning=returning)

    def new_upcoming(self) -> list[Upcoming]:
        """The arrivals and jams of each direction, from the beginning."""
        upcoming = [Upcoming(one.arrivals.events(), one.jams.events()) for one in self.directions]
        if self.returning and self.returning.jammed:
            convert = partial(self.returning.timebase.ceil, other=self.timebase)
            upcoming[0].also_jammed.append((upcoming[1], convert))
        return upcoming

    def new_link(self, upcoming: Upcoming) -> Link:
        """A link before time 0."""
        duration = self.duration or limits.DURATION_SECONDS * self.timebase.per_second
        queue = MutableQueue(self.lengths, self.timebase, policy_seed(self.seed))
        return Link(queue, self.rules, upcoming, duration)

    def new_watcher(self, upcoming: Upcoming) -> Watcher | None:
        """Start the adaptive adversary, if there is one. It adds its events to `upcoming`."""
        if (chosen := self.adversary) is None:
            return None
        rng = stream(self.seed, "adversary")
        back = self.returning.lengths if self.returning and self.returning.jammed else None
        controls = Controls(
            upcoming, self.lengths, self.timebase, rng, tunnel=self.tunnel, return_lengths=back
        )
        with within(self.scenario, "adversary"):
            try:
                return Watcher(chosen.name, chosen.kind(controls, **chosen.parameters), controls)
            except BadKeyError:
                raise
            except Exception as error:
                raise BadKeyError("name", f"{chosen.name} raised {blame(error)}") from error


def prepare(scenario: Scenario, *, tunnel: bool = False) -> Setup:
    """Check everything but the policy, whose code only the sender needs.

    In a tunnel the arrivals come from outside, and the duration is optional.
    """
    setup = _one_direction(scenario, tunnel=tunnel, needs_arrivals=not tunnel)
    if RETURN in scenario.tables:
        setup = _with_return_link(setup, scenario.tables.get("link", {}))
    setup.new_watcher(Upcoming())  # an adversary checks its parameters as it starts
    return setup


def _with_return_link(setup: Setup, link_as_written: dict[str, Any]) -> Setup:
    scenario, jammed = setup.scenario, return_link.is_jammed(setup.scenario)
    if setup.tunnel:
        scenario = scenario.replace({"return.arrivals": None})
    # Lengths that were worked out from the forward arrivals need not suit those of the way back.
    has_arrivals = "arrivals" in scenario.tables[RETURN]
    link = link_as_written if has_arrivals else scenario.tables["link"]
    with return_link.in_return_table(scenario.origin):
        its_own = return_link.scenario_of(scenario, link, setup.timebase, setup.duration)
        back = _one_direction(its_own, tunnel=setup.tunnel, needs_arrivals=False)
    jams = return_link.same_jams(setup.jams, setup.timebase, back.timebase) if jammed else back.jams
    if has_arrivals and back.lengths:
        scenario = scenario.replace({"return.lengths": back.scenario.tables["link"]["lengths"]})
    if "policy" in scenario.tables[RETURN]:
        scenario = scenario.replace({"return.policy": back.scenario.tables["policy"]})
    return replace(setup, scenario=scenario, returning=replace(back, jams=jams, jammed=jammed))


def _one_direction(scenario: Scenario, *, tunnel: bool, needs_arrivals: bool) -> Setup:
    scenario = resolve.with_defaults(scenario, tunnel=tunnel)
    settings = parse(scenario, tunnel=tunnel)
    if needs_arrivals:
        scenario = resolve.with_arrivals(scenario, settings)
    link, run = settings.link, settings.run
    setting = SourceContext(settings.timebase, tuple(link.lengths or ()), run.duration, run.seed)
    arrivals = resolve.source_of(scenario, "arrivals", setting, bounded=link.rules.bounds_backlog)
    with within(scenario, "link"):
        lengths = resolve.lengths_of(tuple(sorted(set(setting.lengths))), arrivals)
        resolve.check_room(link.rules, lengths)
    per_second = settings.timebase.per_second
    return Setup(
        scenario=scenario.replace({"link.lengths": setting.lengths or lengths or None}),
        timebase=settings.timebase,
        lengths=lengths,
        rules=link.rules,
        duration=run.duration,
        seed=run.seed,
        max_lag=run.max_lag,
        arrivals=arrivals,
        jams=resolve.source_of(scenario, "jams", setting),
        adversary=settings.adversary,
        tunnel=tunnel,
        max_decision_s=(run.max_decision or limits.DECISION_SECONDS * per_second) / per_second,
    )
