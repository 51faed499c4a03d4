"""Finds policies, adversaries and sources: built in, by entry point, or in a user's file."""

import contextlib
import functools
import hashlib
import inspect
import pkgutil
import sys
import types
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from emulator.aliases import alias
from emulator.errors import BadKeyError, blame, printable, suggest
from emulator.link.adversary import Adversary
from emulator.link.timebase import Time, Timebase
from emulator.policy.policy import Policy
from emulator.policy.scheduler import ChosenPolicy
from emulator.scenario.keys import bind, convert, keywords
from emulator.scenario.own_source import own_source
from emulator.scenario.source import Source
from emulator.supervision import randomness

PluginGroup = Literal["policies", "adversaries", "arrivals", "jams"]

DEFAULT_POLICY = "prudent-greedy"
_AS_FUNCTION = " (a function)"
_COMMON_KEYS = ("name", "flush_after")
"""The keys of `[policy]` that every policy has."""

foreign_code: set[str] = set()
"""The plug-ins of users and of other packages that this process has been asked to load."""

BUILT_IN: dict[PluginGroup, dict[str, str]] = {
    "policies": {
        "csl-preamble": "sender.policies.preamble:csl_preamble",
        "earliest-deadline": "sender.policies.baselines:earliest_deadline",
        "fifo": "sender.policies.baselines:fifo",
        "greedy": "sender.policies.greedy:greedy",
        "greedy-cover": "sender.policies.greedy_cover:greedy_cover",
        "highest-priority": "sender.policies.baselines:highest_priority",
        "longest-first": "sender.policies.baselines:longest_first",
        "mgreedy": "sender.policies.mgreedy:mgreedy",
        "most-awaited": "sender.policies.baselines:most_awaited",
        "prudent": "sender.policies.prudent:prudent",
        "prudent-greedy": "sender.policies.prudent_greedy:prudent_greedy",
        "prudent-greedy-div": "sender.policies.prudent_greedy:prudent_greedy_div",
        "prudent-printed": "sender.policies.prudent_printed:prudent_printed",
        "shortest-first": "sender.policies.baselines:shortest_first",
        "sl-preamble": "sender.policies.preamble:sl_preamble",
    },
    "adversaries": {
        "chosen": "jammer.adversaries.chosen:Chosen",
        "reactive": "jammer.adversaries.reactive:Reactive",
        "two-length": "jammer.adversaries.two_length:TwoLength",
    },
    "arrivals": {
        "burst": "jammer.sources.arrivals:burst_arrivals",
        "capture": "jammer.sources.captures:capture_arrivals",
        "csv": "jammer.sources.from_files:csv_arrivals",
        "periodic": "jammer.sources.arrivals:periodic_arrivals",
        "poisson": "jammer.sources.arrivals:poisson_arrivals",
        "rounds": "jammer.sources.rounds:rounds_arrivals",
        "saturated": "jammer.sources.arrivals:saturated_arrivals",
        "script": "jammer.sources.scripted:script_arrivals",
        "video": "jammer.sources.arrivals:video_arrivals",
    },
    "jams": {
        "csv": "jammer.sources.from_files:csv_jams",
        "gilbert-elliott": "jammer.sources.jams:gilbert_elliott_jams",
        "mahimahi": "jammer.sources.from_files:mahimahi_jams",
        "none": "jammer.sources.jams:none_jams",
        "periodic": "jammer.sources.jams:periodic_jams",
        "poisson": "jammer.sources.jams:poisson_jams",
        "rounds": "jammer.sources.rounds:rounds_jams",
        "script": "jammer.sources.scripted:script_jams",
        "signal": "jammer.sources.from_files:signal_jams",
        "throughput": "jammer.sources.from_files:throughput_jams",
    },
}
"""Our own plug-ins by name, each as "module:attribute", so a run imports only what it needs."""


@functools.cache
def _entry_points(group: PluginGroup) -> dict[str, str]:
    """The names that other packages add, each with its "module:attribute"."""
    from importlib import metadata  # late: it is slow, and built-in names do without it

    points = metadata.entry_points(group=f"jamlink.{group}")
    return {point.name: point.value.partition("[")[0].replace(" ", "") for point in points}


def installed(group: PluginGroup) -> list[str]:
    """Every name in a group, whether it is ours or another package's."""
    return sorted(BUILT_IN[group] | _entry_points(group))


def is_built_in(group: PluginGroup, name: str) -> bool:
    return name in BUILT_IN[group]


def split_file_name(name: str) -> tuple[Path, str] | None:
    """The file and the attribute of "mine.py:name"; None for a name that has no file."""
    file, _, attribute = name.rpartition(":")
    if file.endswith(".py"):
        return Path(file), attribute
    return (Path(name), "") if name.endswith(".py") else None


def short_name(name: str) -> str:
    """A plug-in's name as messages show it, without the folders of a user's file."""
    if parts := split_file_name(name):
        file, attribute = parts
        return printable(f"{file.name}:{attribute}")
    return printable(name.removesuffix(_AS_FUNCTION))


def name_for(code: object) -> str:
    """Name a policy that is given as code, so that a replay cannot take it for an installed one."""
    function = getattr(code, "choices", code)
    name = str(getattr(function, "__name__", "unnamed"))
    return name + _AS_FUNCTION if name in installed("policies") else name


def anchor(name: str, folder: Path) -> str:
    """Make the file of "mine.py:name" absolute, starting from `folder`. Other names stay."""
    if parts := split_file_name(name):
        file, attribute = parts
        return f"{(folder / file.expanduser()).absolute()}:{attribute}"
    return name


def load(group: PluginGroup, name: str) -> Any:
    """Load the named plug-in. Raises `ValueError` with what would do instead."""
    if not is_built_in(group, name):
        foreign_code.add(name)
    if parts := split_file_name(name):
        return _from_file(*parts, is_policy=group == "policies")
    if name.endswith(_AS_FUNCTION):
        raise ValueError(
            f"{short_name(name)} was a function, not the built-in policy; give it again"
        )
    # Ours come first, so that no other package can take over a built-in name.
    # The alias is made each time, since a test suite may have restored `sys.modules` meanwhile.
    ours = BUILT_IN[group].get(name)
    place = alias(ours) if ours else _entry_points(group).get(name)
    if place is None:
        raise ValueError(f"{name!r} is unknown; {suggest(name, installed(group))}")
    try:
        return pkgutil.resolve_name(place)
    except Exception as error:
        raise ValueError(f"loading {place} raised {blame(error)}") from error


def _from_file(path: Path, attribute: str, *, is_policy: bool) -> Any:
    """Run the file afresh, so that an edit counts and no state is left from another run."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    module = types.ModuleType(f"_jamlink_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # last, so that it shadows nothing
    try:
        with randomness.loading(str(path)) if is_policy else contextlib.nullcontext():
            exec(compile(source, path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise ValueError(f"loading {path} raised {blame(error)}") from error
    if not attribute or not hasattr(module, attribute):
        defined = [
            name
            for name, value in vars(module).items()
            if isinstance(value, Policy) or getattr(value, "__module__", None) == module.__name__
        ]
        problem = f"has no {attribute!r}" if attribute else 'needs a name, as in "mine.py:name"'
        advice = suggest(attribute, defined) if defined else "it defines nothing"
        raise ValueError(f"{path} {problem}; {advice}")
    return getattr(module, attribute)


def as_policy(found: object, name: str) -> Policy:
    if isinstance(found, Policy):
        return found
    if not inspect.isgeneratorfunction(found):
        raise ValueError(
            f"{name} is not a policy; write a generator function that takes the queue "
            "and yields lengths"
        )
    return Policy(found)


def fitting_policies(lengths: Sequence[int]) -> list[str]:
    """The installed policies that take these lengths."""
    names = []
    for name in installed("policies"):
        with contextlib.suppress(ValueError):  # a broken plug-in fails where it is asked for
            if not as_policy(load("policies", name), name).objection(lengths):
                names.append(name)
    return names


def choose_policy(
    table: Mapping[str, Any], lengths: tuple[int, ...], timebase: Timebase, code: object = None
) -> ChosenPolicy:
    """The policy that a `[policy]` table names, or `code`. Raises `BadKeyError`."""
    name = table.get("name", DEFAULT_POLICY)
    label = short_name(name)
    try:
        policy = as_policy(code or load("policies", name), label)
    except ValueError as error:
        raise BadKeyError("name", str(error)) from None
    if objection := policy.objection(lengths):
        raise BadKeyError("name", f"{label} {objection}")
    parameters = bind(policy.choices, table, timebase, also=_COMMON_KEYS)
    flush_after = table.get("flush_after", False)
    try:
        flush = None if flush_after is False else convert(flush_after, Time, timebase)
    except ValueError as error:
        raise BadKeyError("flush_after", str(error)) from None
    built_in = getattr(policy.choices, "__module__", "").startswith("_jamlink_sender.")
    return ChosenPolicy(label, policy, parameters, flush, built_in)


def parameters_in(table: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a `[policy]` table that are the policy's own."""
    return {key: value for key, value in table.items() if key not in _COMMON_KEYS}


def parameter_names(name: str, code: object = None) -> set[str]:
    """The parameters of the named policy, or of `code`. Raises `ValueError` if it is no policy."""
    return set(keywords(as_policy(code or load("policies", name), name).choices))


def switch_policy(table: Mapping[str, Any], name: str) -> dict[str, Any]:
    """A `[policy]` table for another policy: the old one's own parameters do not carry over."""
    is_same = short_name(table.get("name", DEFAULT_POLICY)) == short_name(name)
    kept = {key: value for key, value in table.items() if is_same or key == "flush_after"}
    return kept | {"name": name}


def load_adversary(name: str) -> type[Adversary]:
    found = load("adversaries", name)
    if not (inspect.isclass(found) and issubclass(found, Adversary)):
        raise ValueError(f"{short_name(name)} is not a subclass of jamlink.Adversary")
    return found


def load_source(group: Literal["arrivals", "jams"], name: str) -> Callable[..., Source]:
    """The function that makes the named source from a `SourceContext` and its table's keys."""
    found: Callable[..., Any] = load(group, name)
    if inspect.isgeneratorfunction(found):
        return own_source(found, short_name(name), are_jams=group == "jams")
    if split_file_name(name):
        raise ValueError(
            f"{short_name(name)} is not a source; write a generator function that takes the "
            f"context and yields {group}"
        )
    return found
