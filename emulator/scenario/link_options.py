"""The options that describe the link of a tunnel or a network, as flags and keywords alike.

They are the settings of `[link]`, the same again for the return link, and a few shorthands.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from emulator.errors import InputError
from emulator.link.readers import pairs
from emulator.link.settings import CHANGEABLE, SETTINGS, Declaration

RETURN_PREFIX = "return_"

SHORTHANDS = {
    "duration": Declaration(str, "TIME", "Ends the run after this time."),
    "at": Declaration(
        str,
        "TIME:KEY=VALUE",
        f"A change, as in `10s:rate=1Mbit/s,direction=return`, of any of {', '.join(CHANGEABLE)}. "
        "May be repeated.",
    ),
    "replay": Declaration(
        str,
        "RUN_DIR",
        "Gives each packet, by number, its fate in that run, at any pace. "
        "With no scenario, the link is that run's too.",
    ),
    "both_ways": Declaration(
        bool, "", "Replies cross a link of their own, which the same jams hit."
    ),
    "jam_every": Declaration(str, "TIME", "Jams with this period.", heading="Jams"),
    "jam_mean_gap": Declaration(
        str, "TIME", "Jams at random, this far apart on average.", heading="Jams"
    ),
    "jam_for": Declaration(
        str, "TIME", "How long each jam lasts. Default: an instant.", heading="Jams"
    ),
    "lossy": Declaration(
        bool,
        "",
        "A jam loses the packet in flight, and all that are sent while it lasts.",
        heading="Jams",
    ),
}
OPTIONS = SETTINGS | SHORTHANDS
OPTIONS |= {RETURN_PREFIX + name: replace(one, help="") for name, one in SETTINGS.items()}
TABLE_KEYWORDS = ("jams", "adversary")
"""In Python these take the place of whole tables. They have no flag."""


def changes_for(options: Mapping[str, Any]) -> dict[str, Any]:
    """Turn options into changes, by dotted key, to a scenario that has no tables yet."""
    given = {name: value for name, value in options.items() if value is not None}
    changes: dict[str, Any] = {}
    at = given.get("at", ())
    if isinstance(at, str | Mapping):
        at = [at]
    timed = [_change_table(one) for one in at]
    if timed:
        changes["change"] = timed
    needs_return = any(table.get("direction") == "return" for table in timed)
    if given.get("both_ways") or needs_return:
        changes["return"] = {}
    if given.get("lossy"):
        changes |= {"link.retries": 0, "link.carrier_sense": False}
    if jams := _jams_table(given):
        changes["jams"] = jams
    for name, value in given.items():
        if name in SETTINGS:
            changes[f"link.{name}"] = value
        elif name.startswith(RETURN_PREFIX):
            changes[f"return.{name.removeprefix(RETURN_PREFIX)}"] = value
        elif name in TABLE_KEYWORDS:
            changes[name] = value
        elif name == "duration":
            changes["run.duration"] = value
    return changes


def _change_table(change: str | Mapping[str, Any]) -> Mapping[str, Any]:
    if isinstance(change, Mapping):
        return change
    time, colon, settings = str(change).partition(":")
    try:
        if not colon:
            raise ValueError("write it like 10s:rate=1Mbit/s")
        return {"at": time.strip()} | pairs(settings, "10s:rate=1Mbit/s,loss=5%")
    except ValueError as error:
        raise InputError(f"--at {change}: {error}") from None


def _jams_table(given: Mapping[str, Any]) -> dict[str, Any] | None:
    """The `[jams]` table that the shorthands describe, if they describe one."""
    if "jams" in given and ("jam_every" in given or "jam_mean_gap" in given):
        raise InputError("give a table of jams, or jam_every or jam_mean_gap, not both")
    if "jam_every" in given and "jam_mean_gap" in given:
        raise InputError("give --jam-every or --jam-mean-gap, not both")
    duration = given.get("jam_for", "0s")
    if "jam_every" in given:
        return {"kind": "periodic", "period": given["jam_every"], "duration": duration}
    if "jam_mean_gap" in given:
        return {"kind": "poisson", "mean_gap": given["jam_mean_gap"], "duration": duration}
    if "jam_for" in given:
        raise InputError("--jam-for needs --jam-every or --jam-mean-gap")
    return None
