"""The fields of summary.json that are known when the link stops."""

from typing import Any, Literal

from emulator import __version__
from emulator.model.link import Link
from emulator.record.recorder import Counts
from emulator.scenario import plugins
from emulator.scenario.scenario import FORMAT
from emulator.scenario.setup import Setup

Mode = Literal["simulated", "live", "tunnel"]
Summary = dict[str, Any]


def opening(setup: Setup, mode: Mode, guarantee: dict[str, Any] | None) -> Summary:
    """What is written as a run begins, and stays there if its process is killed."""
    return {
        "format": FORMAT,
        "version": __version__,
        "mode": mode,
        "complete": False,
        "failures": [],
        "notes": setup.notes,
        "scenario": setup.scenario.name,
        "policy": plugins.short_name(setup.scenario.tables["policy"]["name"]),
        "seed": setup.seed,
        "rate_bps": float(setup.timebase.rate),
        "speedup": float(setup.timebase.speedup),
        "lengths": list(setup.lengths),
        # The proofs assume that the sender hears of a jam at once.
        "guarantee": None if setup.feedback else guarantee,
        "optimum": None,
        "relative_throughput": None,
    }


def figures(counts: Counts, digest: str, seconds: float) -> Summary:
    return {
        "duration_s": seconds,
        **vars(counts),
        "queued_packets": counts.arrived_packets - counts.delivered_packets,
        "queued_bytes": counts.arrived_bytes - counts.delivered_bytes,
        "digest": digest,
    }


def closing(link: Link, counts: Counts, digest: str, failure: str | None) -> Summary:
    """What is added when the link has stopped, with a `failure` if it stopped short."""
    reached = link.duration if link.finished else max(link.now, 0)
    return figures(counts, digest, reached / link.timebase.per_second) | {
        "padding_bytes": link.padding_bytes,
        "complete": failure is None,
        "failures": [failure] if failure else [],
    }
