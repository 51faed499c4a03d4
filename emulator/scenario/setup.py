"""From a scenario to a link, in three steps: parse its tables, resolve what they name, build."""

from dataclasses import dataclass, replace
from typing import Self

from emulator import limits
from emulator.errors import blame
from emulator.model.adversary import Controls, Watcher
from emulator.model.agenda import Upcoming
from emulator.model.link import Link
from emulator.model.queue import MutableQueue
from emulator.model.rules import Rules
from emulator.model.scheduler import ChosenPolicy
from emulator.model.timebase import Timebase
from emulator.scenario import plugins, resolve
from emulator.scenario.keys import BadKeyError
from emulator.scenario.scenario import Scenario
from emulator.scenario.settings import ChosenAdversary, parse, within
from emulator.scenario.source import Setting, Source, stream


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

    @property
    def notes(self) -> list[str]:
        return [*self.arrivals.notes, *self.jams.notes]

    @property
    def policy_name(self) -> str:
        """Without the folders of a user's file."""
        return plugins.short_name(self.scenario.tables["policy"]["name"])

    def choose_policy(self, code: object = None) -> ChosenPolicy:
        """Load and check the scenario's policy, or check `code` in its place."""
        with within(self.scenario, "policy"):
            table = self.scenario.tables["policy"]
            return plugins.choose_policy(table, self.lengths, self.timebase, code)

    def with_policy(self, name: str) -> Self:
        return replace(self, scenario=self.scenario.replace({"policy.name": name}))

    def new_upcoming(self) -> Upcoming:
        """The scenario's arrivals and jams, from the beginning."""
        return Upcoming(self.arrivals.events(), self.jams.events())

    def new_link(self, upcoming: Upcoming) -> Link:
        """A link before time 0."""
        duration = self.duration or limits.DURATION_SECONDS * self.timebase.per_second
        return Link(MutableQueue(self.lengths, self.timebase), self.rules, upcoming, duration)

    def new_watcher(self, upcoming: Upcoming) -> Watcher | None:
        """Start the adaptive adversary, if there is one. It adds its events to `upcoming`."""
        if (chosen := self.adversary) is None:
            return None
        rng = stream(self.seed, "adversary")
        controls = Controls(upcoming, self.lengths, self.timebase, rng, tunnel=self.tunnel)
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
    scenario = resolve.with_defaults(scenario, tunnel=tunnel)
    settings = parse(scenario, tunnel=tunnel)
    if not tunnel:
        scenario = resolve.with_arrivals(scenario, settings)
    link, run = settings.link, settings.run
    setting = Setting(settings.timebase, tuple(link.lengths or ()), run.duration, run.seed)
    arrivals = resolve.source_of(scenario, "arrivals", setting)
    with within(scenario, "link"):
        lengths = resolve.lengths_of(tuple(sorted(set(setting.lengths))), arrivals)
    setup = Setup(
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
    )
    setup.new_watcher(Upcoming())  # an adversary checks its parameters as it starts
    return setup
