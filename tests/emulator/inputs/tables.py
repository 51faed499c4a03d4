"""Reads a table as a scenario would, and gives its events in seconds."""

from itertools import islice
from pathlib import Path

import jamlink
from emulator.scenario.resolve import prepare


def source(content, table="arrivals", kind="csv", **keys):
    Path("input.csv").write_text(content, encoding="utf-8")
    tables = {"arrivals": {"kind": "burst", "count": 1, "lengths": [1]}}
    tables[table] = {"kind": kind, "path": "input.csv", **keys}
    scenario = jamlink.Scenario(link={"rate": "8Mbit/s"}, run={"duration": "10s"}, **tables)
    return getattr(prepare(scenario), table)


def arrivals(content, **keys):
    return [(time / 10**9, *rest) for time, *rest in source(content, **keys).events()]


def jams(content, kind="csv", **keys):
    events = source(content, "jams", kind, **keys).events()
    return [(start / 10**9, end / 10**9) for start, end in islice(events, 20)]


def notes(content, table="jams", kind="csv", **keys):
    return "\n".join(source(content, table, kind, **keys).notes)
