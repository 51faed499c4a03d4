"""A run's summary as a typed record. In summary.json, and for users, it is one flat dict."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self

import msgspec
from msgspec import Struct

from emulator.link.counts import Counts
from emulator.link.journal import Cause
from emulator.policy.policy import StatedGuarantee
from emulator.results.recorder import Recorder
from emulator.scenario.setup import Setup
from emulator.version import __version__

Mode = Literal["simulated", "live", "tunnel"]
_ONLY_IF_KNOWN = ("padding_bytes", "lost_by_cause", "waiting_time_s", "return")


def name_of_cause(cause: Cause) -> str:
    """The key of a cause in `lost_by_cause`."""
    return "jams" if cause == Cause.LOST else cause.name.lower()


class SavedBounds(Struct, frozen=True):
    """A figure that lies between these two; it is exact where they meet."""

    lower: int | float
    upper: int | float


class Percentiles(Struct, frozen=True):
    """The median, the 99th percentile and the maximum of some samples; None if there were none."""

    p50: float | None = None
    p99: float | None = None
    max: float | None = None


class LiveFigures(Struct, kw_only=True):
    """The figures that only a live run has: how the roles and their datagrams fared."""

    stumps: int
    stump_bytes: int
    lag_us: dict[str, Percentiles]
    """Of "feedback" and of "delivery"."""
    least_lag_us: float | None
    clock_uncertainty_us: float
    kept_up: bool
    resent_datagrams: int
    ignored_datagrams: dict[str, int]


class TunnelFigures(Struct, kw_only=True):
    """The figures that only a tunnel or a network has: what happened at its two ends."""

    clients: int = 0
    queue_limit: int | None = 0
    """In packets; None if the limit is in bytes."""
    dropped_packets: int = 0
    missed_packets: int = 0
    """Those of the dropped packets that the emulator itself lost, since it fell behind."""
    refused_packets: int = 0
    cut_off_packets: int = 0
    """Sent so shortly before the link stopped that they never joined its queue."""
    dropped_replies: int = 0
    missed_replies: int = 0
    """As `missed_packets`, of the dropped replies."""
    undeliverable_packets: int = 0


class Summary(Struct, kw_only=True):
    """The figures of a run, which docs/reference/outputs.md describes.

    Those from `duration_s` on are known only once the link has stopped.
    """

    format: int
    version: str
    mode: Mode
    complete: bool
    failures: list[str]
    notes: list[str]
    doubts: list[str] = []
    """Those of the notes that say that the run has tested less than it was asked to."""
    scenario: str
    policy: str
    seed: int
    rate_bps: float
    speedup: float
    lengths: list[int]
    guarantee: StatedGuarantee | None
    optimum: SavedBounds | None
    relative_throughput: SavedBounds | None
    duration_s: float = 0.0
    counts: Counts = msgspec.field(default_factory=Counts)
    digest: str | None = None
    padding_bytes: int | None = None
    lost_by_cause: dict[str, int] | None = None
    tunnel: TunnelFigures | None = None
    live: LiveFigures | None = None
    waiting_time_s: Percentiles | None = None
    returning: dict[str, Any] | None = msgspec.field(default=None, name="return")
    """The counts and digest of the return link, whose own summary has the rest."""

    @classmethod
    def opening(cls, setup: Setup, mode: Mode, guarantee: StatedGuarantee | None) -> Self:
        """What is written as a run begins, and stays there if its process is killed."""
        return cls(
            format=setup.format,
            version=__version__,
            mode=mode,
            complete=False,
            failures=[],
            notes=setup.notes,
            doubts=setup.doubts,
            scenario=setup.scenario.name,
            policy=setup.policy_name,
            seed=setup.seed,
            rate_bps=float(setup.timebase.rate),
            speedup=float(setup.timebase.speedup),
            lengths=list(setup.lengths),
            guarantee=guarantee if setup.keeps_guarantees else None,
            optimum=None,
            relative_throughput=None,
        )

    def close(
        self, duration_s: float, recorder: Recorder, padding_bytes: int, failure: str | None
    ) -> None:
        """Add what is known when the link has stopped, with a `failure` if it stopped short."""
        self.duration_s = duration_s
        self.padding_bytes = padding_bytes
        self.counts = recorder.counts
        self.digest = recorder.digest
        self.complete = failure is None
        self.failures = [failure] if failure else []

    def add_doubts(self, doubts: Iterable[str]) -> None:
        fresh = [doubt for doubt in doubts if doubt not in self.doubts]
        self.doubts = [*self.doubts, *fresh]
        self.notes = [*self.notes, *fresh]

    def include(self, returning: "Summary") -> None:
        """Add the return link's figures and warnings."""
        named = {"policy": returning.policy, "digest": returning.digest}
        dropped = (returning.tunnel or returning.counts).dropped_packets
        self.returning = returning.counts.as_dict() | {"dropped_packets": dropped} | named
        for note in [note for note in returning.notes if note not in self.notes]:
            if note in returning.doubts:
                self.add_doubts([f"return link: {note}"])
            else:
                self.notes = [*self.notes, f"return link: {note}"]

    @classmethod
    def from_dict(cls, flat: Mapping[str, Any]) -> Self:
        """Read the flat form, passing over unknown fields. Raises `msgspec.ValidationError`."""
        groups = {
            "counts": flat,
            "tunnel": flat if "clients" in flat else None,
            "live": flat if "lag_us" in flat else None,
        }
        return msgspec.convert({**flat, **groups}, cls)

    def as_dict(self) -> dict[str, Any]:
        """The flat form, less what is not known yet."""
        flat: dict[str, Any] = {}
        for name, value in msgspec.to_builtins(self).items():
            if name == "duration_s" and self.digest is None:
                break
            if name == "counts":
                flat |= self.counts.as_dict()
            elif name in ("tunnel", "live"):
                flat |= value or {}
            elif value is not None or name not in _ONLY_IF_KNOWN:
                flat[name] = value
        return flat
