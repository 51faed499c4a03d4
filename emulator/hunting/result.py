"""What a hunt ends with. Its account in words, its JSON and its exit status all follow from it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from emulator.hunting.describing import Describer
from emulator.hunting.faults import Fault, Trial
from emulator.hunting.plan import Covered
from emulator.hunting.replay import Replay
from emulator.hunting.search import HuntVerdict, Suspect
from emulator.hunting.traffic import Sent
from emulator.link.units import counted


@dataclass(frozen=True)
class Evidence:
    """What is known of a failing run."""

    trial: Trial
    traffic: list[Sent]
    outputs: dict[str, str]
    """The end of what each program printed."""
    replay: Replay

    @cached_property
    def _describer(self) -> Describer:
        return Describer(one.data for one in self.traffic if one.data)

    def describe(self, sent: Sent) -> str:
        what = self._describer.describe(sent.data) if sent.data else "datagram"
        return f"{what}, {counted(sent.length, 'byte')}"

    def described_faults(self) -> dict[Fault, str]:
        """The run's faults in order of time, each with a description of its packet."""
        faults = sorted(self.trial.faults)
        described = {}
        for sent in self.traffic:
            for fault in faults:
                if fault.slot == sent.slot:
                    described[fault] = self.describe(sent)
        for fault in faults:
            described.setdefault(fault, "not sent in this run")
        return described


@dataclass(frozen=True, kw_only=True)
class HuntResult:
    """How a hunt went, whether it came to its end or was cut short."""

    verdict: HuntVerdict
    evidence: Evidence | None
    """The run that the verdict is about. There is none with `NOTHING_FOUND` and `NEVER_ENDED`."""
    suspect: Suspect | None
    """The failure with faults that was being judged, and how its reruns went."""
    dismissed: list[Suspect]
    """Failures among several runs at once, which did not come again alone."""
    clean: list[Trial]
    """The runs with no faults."""
    covered: Covered
    doubts: list[str]
    """The ways in which the hunt has tested less than it seems to."""
    noun: str
    """What was run: "the command" or "the test"."""
    seed: int
    runs: int
    jobs: int
    """How many runs at once were allowed in the end."""
    seconds: float
    budget_s: float
    ran_out_of_time: bool

    @property
    def directory(self) -> Path | None:
        """Where the failing run is saved, if it is."""
        return self.evidence.replay.directory if self.evidence else None
