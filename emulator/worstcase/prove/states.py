"""Tells a policy's states apart more strictly than `==` does.

Named tuples of different types, such as `Warm(0)` and `Bold(0)`, are equal, yet two states.
"""

from collections.abc import Hashable, Iterator
from types import NoneType

_LONGEST_NAME = 64


def identity(value: object, *, shallow: bool = False) -> Hashable:
    """A key that two values share only if they are equal, and alike in type and in every part.

    Args:
        shallow: Do not look inside objects that equal only themselves, as they may form cycles.
    """
    kind = type(value)
    if kind in (int, str, bytes, NoneType) or isinstance(value, type):
        return value
    if kind in (bool, float):
        return kind, repr(value)
    if type(value) is tuple:
        return kind, *[identity(part, shallow=shallow) for part in value]
    unique = kind.__eq__ is object.__eq__
    parts = () if unique and shallow else _parts(value)
    itself = value if isinstance(value, Hashable) else None
    return kind, itself, identity(parts, shallow=unique or shallow)


def _parts(value: object) -> tuple[object, ...]:
    """All that `copy` would rebuild the value from, which includes fields that `==` ignores."""
    try:
        recipe = value.__reduce_ex__(4)
    except TypeError:  # it is opaque, as a function is
        return ()
    return tuple(tuple(part) if isinstance(part, Iterator) else part for part in recipe[1:])


def name_of(state: object) -> str:
    """The state's `repr`, cut short for a message or a certificate."""
    name = repr(state)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
