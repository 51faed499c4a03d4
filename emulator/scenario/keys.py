"""Checks a TOML table against the keyword-only parameters of the code that takes it.

The signature is the schema, so built-in and third-party code get the same messages.
"""

import inspect
import math
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any

import msgspec

from emulator.errors import BadKeyError, suggest
from emulator.link.timebase import Parsed, Timebase

_MOST_CHARACTERS_SHOWN = 60
"""Of a wrong value, in a message."""


def bind(
    function: Callable[..., object],
    table: Mapping[str, Any],
    timebase: Timebase,
    also: Iterable[str] = (),
) -> dict[str, Any]:
    """The keyword arguments for `function`. Keys in `also` are allowed but not converted."""
    also = list(also)
    parameters = keywords(function)
    hints = _hints(function)
    arguments = {}
    # A default such as "20ms" must be converted too, since its ticks depend on the timebase.
    text_defaults = {key: p.default for key, p in parameters.items() if isinstance(p.default, str)}
    for key, value in {**text_defaults, **table}.items():
        if key in also:
            continue
        if key not in parameters:
            raise BadKeyError(key, f"unknown key; {suggest(key, [*parameters, *also])}")
        with under_key(key):
            arguments[key] = convert(value, hints.get(key, Any), timebase)
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise BadKeyError(key, f"missing; {_EXAMPLES.get(key, 'give it a value')}")
    return arguments


@contextmanager
def under_key(key: str) -> Iterator[None]:
    """Turn a complaint about a value, or about a key within it, into one about this key."""
    try:
        yield
    except BadKeyError as error:
        separator = "" if error.key.startswith("[") else "."
        raise BadKeyError(key + separator + error.key, error.problem) from None
    except ValueError as error:
        raise BadKeyError(key, str(error)) from None


_EXAMPLES = {
    "at": 'give a time such as "6ms"',
    "duration": 'give a time such as "2s"',
    "gap": 'give a time such as "100ms"',
    "length": "give the packet's length in bytes, such as 100",
    "mean_bad": 'give a time such as "5ms"',
    "mean_gap": 'give a time such as "1ms"',
    "mean_good": 'give a time such as "20ms"',
    "path": "name a file, relative to the scenario",
    "period": 'give a time such as "1ms"',
    "threshold": 'give a signal strength such as -72, or a rate such as "1Mbit/s"',
}


def convert(value: object, hint: Any, timebase: Timebase) -> Any:
    """Read one value as the annotation says."""
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin in (typing.Union, types.UnionType) and arguments[1:] == (type(None),):
        return convert(value, arguments[0], timebase)
    if origin is Annotated and isinstance(arguments[-1], Parsed):
        return arguments[-1].parse(value, timebase)
    if origin is typing.Literal and value not in arguments:
        raise ValueError(f"cannot be {value!r}; {suggest(str(value), map(str, arguments))}")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{value} is not a usable number")
    try:
        return msgspec.convert(value, hint)
    except msgspec.ValidationError as error:
        raise ValueError(_reworded(error, value)) from None
    except TypeError:
        return value  # an annotation that msgspec has no rule for


def _reworded(error: msgspec.ValidationError, value: object) -> str:
    """Restate an error such as "Expected `int`, got `str` - at `$[0]`" for a scenario's author.

    This edits the text because msgspec's errors have no structured fields.
    """
    expected = str(error).replace("`", "").split(", got")[0].split(" - at")[0]
    expected = expected.replace("Invalid enum value", "cannot be")
    expected = expected.replace("Expected array", 'expected a list, such as [1, 2] or ["a"]')
    where = " in the list" if " - at" in str(error) else ""
    shown = repr(value)
    if len(shown) >= _MOST_CHARACTERS_SHOWN:
        shown = shown[: _MOST_CHARACTERS_SHOWN - len("...")] + "..."
    return f"{expected[0].lower()}{expected[1:]}{where}, but got {shown}"


def or_false(hint: Any) -> Parsed:
    """Reads a value as `convert` does, or `false`, which turns the setting off, as None."""
    return Parsed(
        lambda value, timebase: None if value is False else convert(value, hint, timebase)
    )


def list_of(hint: Any) -> Parsed:
    """Reads a list of values that `convert` reads, or of tables if `hint` is a class."""

    def parse(value: object, timebase: Timebase) -> list[Any]:
        items = []
        for index, item in enumerate(value if isinstance(value, list) else [value]):
            with under_key(f"[{index}]"):
                if not inspect.isclass(hint):
                    items.append(convert(item, hint, timebase))
                elif isinstance(item, dict):
                    items.append(hint(**bind(hint, item, timebase)))
                else:
                    raise ValueError(f"expected a table with {', '.join(keywords(hint))}")
        return items

    return Parsed(parse)


def keywords(function: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """The parameters that a table may set: all but a first positional one, which jamlink passes."""
    parameters = list(inspect.signature(function).parameters.values())
    return {
        parameter.name: parameter
        for index, parameter in enumerate(parameters)
        if parameter.kind is parameter.KEYWORD_ONLY
        or (index > 0 and parameter.kind is parameter.POSITIONAL_OR_KEYWORD)
    }


def _hints(function: Any) -> dict[str, Any]:
    """The annotations of a function, or of a class's constructor, that can be evaluated."""
    target = function.__init__ if inspect.isclass(function) else function
    scope = getattr(inspect.unwrap(target), "__globals__", {})
    hints: dict[str, Any] = {}
    for name, hint in getattr(target, "__annotations__", {}).items():
        # One at a time: an annotation that exists only for type checkers must not spoil the rest.
        holder = types.SimpleNamespace(__annotations__={name: hint})
        try:
            hints |= typing.get_type_hints(holder, scope, include_extras=True)
        except NameError:
            continue
    return hints
