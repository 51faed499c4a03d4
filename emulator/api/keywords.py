"""The keywords that describe a link, spelt out so that editors can complete and check them.

A test holds this list equal to the declarations, from which all else follows.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from emulator.errors import suggest
from emulator.scenario.link_options import OPTIONS, TABLE_KEYWORDS

Off = Literal[False]


class LinkKeywords(TypedDict, total=False):
    """None leaves a setting as the scenario has it."""

    rate: str | None
    lengths: Sequence[int] | None
    speedup: float | str | None
    feedback: str | None
    retries: int | None
    carrier_sense: bool | None
    deadline: str | Off | None
    queue_limit: int | str | None
    delay: str | None

    return_rate: str | None
    return_lengths: Sequence[int] | None
    return_speedup: float | str | None
    return_feedback: str | None
    return_retries: int | None
    return_carrier_sense: bool | None
    return_deadline: str | Off | None
    return_queue_limit: int | str | None
    return_delay: str | None

    duration: str | None
    both_ways: bool
    jam_every: str | None
    jam_mean_gap: str | None
    jam_for: str | None
    lossy: bool
    jams: Mapping[str, Any] | None
    adversary: Mapping[str, Any] | None


def check_keywords(function: Any, given: Mapping[str, Any]) -> None:
    """Refuse an unknown keyword as Python would, but name the nearest right one."""
    known = [*OPTIONS, *TABLE_KEYWORDS, *function.__kwdefaults__]
    for name in given:
        if name not in known:
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {name!r}; "
                f"{suggest(name, known)}"
            )
