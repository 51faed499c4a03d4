"""The figures of a trace, for `jamlink trace` and for the heading of a run."""

from collections.abc import Callable
from typing import Any

from emulator.link.units import counted, show_rate, show_seconds
from emulator.results.wording import show_share
from emulator.scenario.trace_table import LinkTrace

SHOW: dict[str, Callable[[float], str]] = {
    "rate": show_rate,
    "delay": lambda ns: show_seconds(ns / 1e9),
    "loss": show_share,
}
"""For each setting that a trace can have, what puts one of its values into words."""
_JSON_FIELDS = {"rate": ("rate_bps", 1), "delay": ("delay_s", 10**9), "loss": ("loss", 1)}
"""For each of them, its field, and how many of the trace's units make one of the field's."""


def as_json(played: LinkTrace) -> dict[str, Any]:
    trace = played.trace
    figures: dict[str, Any] = {
        "format": trace.format,
        "duration_s": trace.period_ns / 1e9,
        "steps": len(trace.times_ns),
        "loop": played.loop,
    }
    for name, (field, per_unit) in _JSON_FIELDS.items():
        figures[field] = None
        if name in played.sets:
            spread = trace.spreads[name]._asdict()
            figures[field] = {key: value / per_unit for key, value in spread.items()}
    figures["round_trip_loss"] = played.loses_round_trips
    figures["outages"] = [
        {"start_s": start / 1e9, "duration_s": (end - start) / 1e9}
        for start, end in trace.outages(played.sets)
    ]
    figures["notes"] = played.notes
    return figures


def as_rows(played: LinkTrace) -> list[tuple[str, str]]:
    """A label and a text for each figure."""
    trace = played.trace
    steps = counted(len(trace.times_ns), "step")
    then = "repeats" if played.loop else "keeps its last step"
    rows = [("length", f"{show_seconds(trace.period_ns / 1e9)} in {steps}, and then it {then}")]
    rows += [(name, _show_setting(played, name)) for name in played.sets]
    if not played.sets:
        rows.append(("sets", f"nothing, since the file has only {', '.join(trace.columns)}"))
    return [*rows, ("outages", _show_outages(played) or "none")]


def as_line(played: LinkTrace) -> str:
    trace = played.trace
    phrases = [f"{trace.format} of {show_seconds(trace.period_ns / 1e9)}"]
    phrases += [f"{name} {_show_setting(played, name)}" for name in played.sets]
    outages = _show_outages(played)
    return " · ".join([*phrases, f"outages {outages}" if outages else "no outage"])


def _show_setting(played: LinkTrace, name: str) -> str:
    mean, least, most = map(SHOW[name], played.trace.spreads[name])
    text = mean if least == most else f"mean {mean} ({least} to {most})"
    if name == "delay":
        return f"{text} one way"
    if name == "loss" and played.loses_round_trips:
        shared = ", shared with the other direction" if played.loses_a_part else ""
        return f"{text} of round trips{shared}"
    return text


def _show_outages(played: LinkTrace) -> str:
    outages = played.trace.outages(played.sets)
    if not outages:
        return ""
    start, end = max(outages, key=lambda spell: spell[1] - spell[0])
    longest = f"{show_seconds((end - start) / 1e9)} from {show_seconds(start / 1e9)}"
    if len(outages) == 1:
        return f"1, for {longest}"
    in_all = show_seconds(sum(end - start for start, end in outages) / 1e9)
    return f"{len(outages):,}, for {in_all} in all, the longest for {longest}"
