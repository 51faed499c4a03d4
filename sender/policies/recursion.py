"""A trampoline for policies that recurse once for each packet length.

`yield from` would pass every choice through every level, and overflow the stack on a capture
with a thousand lengths. Here a generator calls another by yielding it.
"""

from collections.abc import Generator
from typing import Any, TypeAlias

from emulator.link.link import Outcome

Group: TypeAlias = Generator["int | Group", Any, int]
"""Yields a length or a group to call, and returns the bytes that it delivered."""


def call(group: Group) -> Generator[int, Outcome, int]:
    """Run a group, yielding only its choices."""
    stack = [group]
    answer: Any = None
    while stack:
        try:
            step = stack[-1].send(answer)
        except StopIteration as stop:
            stack.pop()
            answer = stop.value
            continue
        if isinstance(step, int):
            answer = yield step
        else:
            stack.append(step)
            answer = None
    return int(answer)
