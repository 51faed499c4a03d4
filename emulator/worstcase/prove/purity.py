"""Explores a user's policy, and refuses a step that is seen to rest on more than its arguments."""

import inspect
import pickle
import random
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from emulator.policy.machine import Machine, Step
from emulator.worstcase.prove.situations import NumberedStates, Situations, explore, not_a_function
from emulator.worstcase.prove.states import name_of

_GENERATORS = random.Random, np.random.Generator, np.random.RandomState


def explore_warily(machine: Machine, on_progress: Callable[[str], None]) -> Situations:
    """Ask the step everything twice, while watching the numbers and generators within its reach."""
    before = dict(_surroundings(machine))
    try:
        situations = explore(machine, on_progress)
        _ask_again(situations)
    finally:  # a random step may also have made the search fail, and then this is the cause
        for name, value in _surroundings(machine):
            if before.get(name, value) != value:
                raise not_a_function(f"it draws on `{name}`, which changes from call to call")
    return situations


def _ask_again(situations: Situations) -> None:
    """Repeat every question in reverse order, so that a step that remembers calls may differ."""
    states = situations.states
    for row, (question, first) in reversed(list(enumerate(situations.steps.items()))):
        second = states.step(*question)
        if second != first:
            answers = f"{_show(first, states)} and later {_show(second, states)}"
            raise not_a_function(f"{situations.describe(row)}, it gave {answers}")


def _show(step: Step, states: NumberedStates) -> str:
    then = name_of(states.values[step.then])
    if_jammed = name_of(states.values[step.if_jammed])
    return f"({step.length or 'IDLE'}, {then}, {if_jammed})"


def _surroundings(machine: Machine) -> Iterator[tuple[str, Hashable]]:
    """Snapshot the numbers and random generators among the step's globals and closure."""
    step = inspect.unwrap(getattr(machine.function, "func", machine.function))
    if not inspect.isfunction(step):
        return
    names: dict[str, Any] = step.__globals__ | dict(inspect.getclosurevars(step).nonlocals)
    if "random" in step.__code__.co_names:  # the step may import it itself
        names = {"random": random} | names
    for name, value in names.items():
        # `from random import choice` gives a method of a generator.
        owner = getattr(value, "__self__", None) if inspect.isroutine(value) else value
        if value is random:
            yield name, random.getstate()
        elif value is np or value is np.random:
            yield name, pickle.dumps(np.random.get_state())
        elif type(owner) in _GENERATORS:
            yield name, pickle.dumps(owner)
        elif isinstance(value, int | float):
            yield name, repr(value)
