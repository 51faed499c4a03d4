"""Notices randomness that the run's seed does not control, since it makes a run unrepeatable.

The global generators of `random` and numpy give themselves away by their state. A generator of the
policy's own that has no seed is seen as it is made: a profile hook watches the loading of the
policy's file and its first decisions.
"""

import contextlib
import inspect
import os
import random
import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

from emulator.link.link import Decide, Decision, Outcome
from emulator.policy.scheduler import ChosenPolicy

_WATCHED_DECISIONS = 64
_GLOBAL = getattr(random.seed, "__self__", None)
"""The generator behind the functions of the module `random`."""

# What the profile hook can find.
_UNSEEDED = "unseeded"
_SEEDED_GLOBAL = "seeded global"
_DREW_ON_GLOBAL = "drew on global"

_seen_on_loading: dict[str, set[str]] = {}
"""What was found while each policy's file was loaded, by the name of the file."""


@contextlib.contextmanager
def _noticing(seen: set[str]) -> Iterator[None]:
    """Add to `seen` what the code within the block does with generators."""

    def hook(frame: FrameType, event: str, called: Any) -> None:
        if event == "c_call" and called is os.urandom:
            finding = _UNSEEDED
        elif event == "c_call" and getattr(called, "__self__", None) is _GLOBAL:
            finding = _DREW_ON_GLOBAL
        elif event != "call" or frame.f_code is not random.Random.seed.__code__:
            return
        elif frame.f_locals["a"] is None:  # the parameter of `Random.seed`
            finding = _UNSEEDED
        elif frame.f_locals["self"] is _GLOBAL:
            finding = _SEEDED_GLOBAL
        else:
            return
        if not _on_behalf_of_a_library(frame):
            seen.add(finding)

    if sys.getprofile() is not None:  # the user is profiling
        yield
        return
    sys.setprofile(hook)
    try:
        yield
    finally:
        sys.setprofile(None)


def _on_behalf_of_a_library(frame: FrameType | None) -> bool:
    """Whether the call comes from an import or from `tempfile`, and not from the policy itself.

    Modules make generators as they are imported, and temporary files have random names.
    """
    while frame and not frame.f_globals.get("__name__", "").startswith("emulator."):
        if frame.f_globals.get("__name__", "").startswith(("importlib", "tempfile")):
            return True
        frame = frame.f_back
    return False


def loading(file: str) -> contextlib.AbstractContextManager[None]:
    """Run a policy's file within this."""
    _seen_on_loading[file] = set()
    return _noticing(_seen_on_loading[file])


def _numpy_state() -> object:
    """The state of numpy's global generator; None if that is not loaded, or was given a seed."""
    if "numpy.random" not in sys.modules:
        return None
    generator = sys.modules["numpy.random"].get_bit_generator()
    return None if generator.seed_seq is None else repr(generator.state)


def _mentions_random(function: Any) -> bool:
    """Whether the function or its module refers to the module `random`.

    If not, a change in the global generator's state is not blamed on it. Other threads, such as
    those of a Dask worker, draw on that generator too.
    """
    known = getattr(function, "__globals__", {}).values()
    imported = any(
        x is random or (callable(x) and getattr(x, "__self__", None) is _GLOBAL) for x in known
    )
    return imported or "random" in getattr(getattr(function, "__code__", None), "co_names", ())


class RandomnessCheck:
    """Watches one policy through a run, and has a note if it drew on randomness with no seed."""

    def __init__(self, chosen: ChosenPolicy) -> None:
        self._name = chosen.name
        function = inspect.unwrap(chosen.policy.choices)
        file = getattr(function, "__globals__", {}).get("__file__")
        self._seen = set(_seen_on_loading.get(file or "", ()))
        self._python_state = random.getstate() if _mentions_random(function) else None
        self._numpy_state = _numpy_state()

    def watch(self, decide: Decide) -> Decide:
        left = _WATCHED_DECISIONS

        def watched(now: int, outcome: Outcome) -> Decision | None:
            nonlocal left
            if not left:
                return decide(now, outcome)
            left -= 1
            with _noticing(self._seen):
                return decide(now, outcome)

        return watched

    def notes(self) -> list[str]:
        drew = _DREW_ON_GLOBAL in self._seen or self._python_state not in (None, random.getstate())
        if _UNSEEDED in self._seen:
            source = "a generator that has no seed"
        elif drew and _SEEDED_GLOBAL not in self._seen:
            source = "the global generator of the module random"
        elif self._numpy_state and _numpy_state() not in (None, self._numpy_state):
            source = "numpy's global generator"
        else:
            return []
        return [
            f"policy {self._name} draws on {source}, so the same seed can give other results; "
            "draw on queue.rng instead"
        ]
