"""The two ways in which jamlink fails, each with its exit status."""

import difflib
import errno
import os
import re
import sys
import traceback
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

_OWN_CODE = tuple(
    f"{Path(__file__).parent.parent / package}{os.sep}"
    for package in ("emulator", "sender", "jammer", "receiver")
)
"""The path of each of our own files begins with one of these."""

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
"""Control characters but for tab and newline, controls of the text's direction, and surrogates."""


def printable(text: str) -> str:
    """Text from a user's file or its name, made safe for a terminal and for UTF-8."""
    return _UNPRINTABLE.sub(_escaped, text)


def _escaped(found: re.Match[str]) -> str:
    escape = ascii(found[0])[1:-1]  # without the quotes
    # In a file's name, Python puts such a surrogate for each byte that it could not decode.
    return escape.replace("\\udc", "\\x")


PRINTED_WARNINGS: set[str] = set()
"""The warnings that this process has printed, which a run's summary need not repeat."""


def print_warning(text: str) -> None:
    PRINTED_WARNINGS.add(text)
    print(f"warning: {printable(text)}", file=sys.stderr)


class JamlinkError(Exception):
    """Something that the user should read, with no traceback."""

    status = 1

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(JamlinkError):
    """A scenario, file or option is wrong. Nothing has run."""

    status = 2


class RunError(JamlinkError):
    """A run began and could not go on."""


class JamlinkWarning(UserWarning):
    """A run has tested less than it was asked to, so a program may have passed falsely."""


class BadKeyError(ValueError):
    """Something is wrong with the value of `key`."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
        self.problem = problem


def warn_caller(text: str) -> None:
    """Issue a `JamlinkWarning` for the innermost line of the stack that is not our own."""
    level = 1
    frame = sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(_OWN_CODE):
        level += 1
        frame = frame.f_back
    warnings.warn(printable(text), JamlinkWarning, stacklevel=level)


def error_for(status: int, message: str) -> JamlinkError:
    """Rebuild an error that another process reported."""
    return InputError(message) if status == InputError.status else RunError(message)


def failure_of(what: str, error: OSError) -> RunError:
    """Restate the system's error, with the remedy where it is a limit that the user can raise."""
    more_files = "; raise the limit on open files, as with `ulimit -n 1024`"
    remedies = {
        errno.EMFILE: more_files,
        errno.ETOOMANYREFS: more_files,
        errno.EAGAIN: "; the limit on processes, `ulimit -u`, may be too low",
    }
    place = f"{error.filename}: " if error.filename else ""
    return RunError(f"{what}: {place}{error.strerror or error}{remedies.get(error.errno or 0, '')}")


def suggest(word: str, choices: Iterable[str]) -> str:
    """Say which of `choices` would do in place of `word`."""
    choices = list(choices)
    if near := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"did you mean {near[0]!r}?"
    return f"use one of: {', '.join(choices)}" if choices else "remove it"


def blame(error: BaseException) -> str:
    """Describe an exception and the line of the user's code that it came from."""
    text = f"{type(error).__name__}: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    if isinstance(error, SyntaxError) or not frames:
        return text
    return f"{text}\n  {place_in(frames)}"


def place_in(frames: traceback.StackSummary) -> str:
    """The innermost line of a stack that is the user's, or else the innermost of all."""
    theirs = [frame for frame in frames if not frame.filename.startswith((*_OWN_CODE, "<frozen"))]
    frame = (theirs or frames)[-1]
    return f"{frame.filename}, line {frame.lineno}, in {frame.name}: {frame.line}"


def paused_at(generator: Any) -> str:
    """A further line for a message, which says where a generator last yielded, if that is known."""
    while hasattr(getattr(generator, "gi_yieldfrom", None), "gi_frame"):
        generator = generator.gi_yieldfrom
    if frame := getattr(generator, "gi_frame", None):
        return f"\n  {frame.f_code.co_filename}, line {frame.f_lineno}, in {frame.f_code.co_name}"
    return ""
