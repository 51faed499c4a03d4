"""A summary in words, for the terminal and the report alike."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from emulator.model.units import show_lengths, show_rate, show_seconds


def heading(summary: Mapping[str, Any]) -> tuple[str, str]:
    """A title, and a line on the link."""
    mode = summary["mode"] + ("" if summary["complete"] else ", INCOMPLETE")
    setting = [show_rate(summary["rate_bps"])]
    if summary["speedup"] != 1:
        setting.append(f"speed-up {summary['speedup']:.4g}")
    if len(lengths := summary["lengths"]):
        setting.append(("lengths " if len(lengths) <= 8 else "") + show_lengths(lengths))
    setting += [show_seconds(summary["duration_s"]), f"seed {summary['seed']}"]
    return f"{summary['scenario']}: {summary['policy']} ({mode})", " · ".join(setting)


def show_ratio(bounds: Mapping[str, float] | None) -> str:
    """Rounded outwards, so that the range shown still holds."""
    if bounds is None:
        return "undefined"
    if bounds["lower"] == bounds["upper"]:
        return f"{bounds['lower']:.4f}"
    low, high = math.floor(bounds["lower"] * 1e4) / 1e4, math.ceil(bounds["upper"] * 1e4) / 1e4
    return f"{low:.4f} to {high:.4f}"


def show_percentiles(values: Mapping[str, float | None], unit_s: float = 1) -> str:
    if values["p50"] is None:
        return "no samples"
    names = {"p50": "median", "p99": "p99", "max": "max"}
    return ", ".join(f"{names[key]} {show_seconds((values[key] or 0) * unit_s)}" for key in names)


def summary_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    packets, size = (len(f"{summary[f'arrived_{unit}']:,}") for unit in ("packets", "bytes"))
    for name in ("arrived", "delivered", "queued"):
        count, total = summary[f"{name}_packets"], summary[f"{name}_bytes"]
        yield name, f"{count:>{packets},} packets, {total:>{size},} bytes"
    if summary.get("padding_bytes"):
        yield "padding", f"{summary['padding_bytes']:,} of the arrived bytes"
    if "queue_limit" in summary:
        yield (
            "not let in",
            f"{summary['dropped_packets']:,} dropped (the queue limit is "
            f"{summary['queue_limit']:,}), {summary['refused_packets']:,} refused as too long",
        )
        if summary["dropped_replies"]:
            yield "replies dropped", f"{summary['dropped_replies']:,}"
    yield "jams", f"{summary['jams']:,}"
    yield "attempts", f"{summary['attempts']:,}, of which {summary['jammed_attempts']:,} jammed"
    if summary.get("stumps"):
        yield "stumps discarded", f"{summary['stumps']:,}, {summary['stump_bytes']:,} bytes"
    if "waiting_time_s" in summary:
        yield "waiting time", show_percentiles(summary["waiting_time_s"])
    yield from _optimum_rows(summary)
    yield from _lag_rows(summary)
    yield "digest", summary["digest"]


def _optimum_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if optimum := summary["optimum"]:
        lower, upper = optimum["lower"], optimum["upper"]
        exact = lower == upper
        yield "optimum", f"{lower:,} bytes, exact" if exact else f"{lower:,} to {upper:,} bytes"
        yield "relative throughput", show_ratio(summary["relative_throughput"])
    if bound := summary["guarantee"]:
        ratio = bound["fraction"] if len(bound["fraction"]) < 8 else f"{bound['ratio']:.4f}"
        yield "worst-case bound", f"{ratio}, asymptotic: a finite run may fall below it"
        yield "", f"({bound['basis']})"


def _lag_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    uncertainty = summary.get("clock_uncertainty_us")
    doubt = f" (each ± {show_seconds(uncertainty / 1e6)})" if uncertainty else ""
    for name, lag in summary.get("lag_us", {}).items():
        yield f"lag of {name}", show_percentiles(lag, 1e-6) + doubt * (lag["p50"] is not None)
    if summary.get("resent_datagrams"):
        yield "datagrams resent", f"{summary['resent_datagrams']:,}"
    if ignored := summary.get("ignored_datagrams"):
        yield "datagrams ignored", ", ".join(f"{count:,} {why}" for why, count in ignored.items())
