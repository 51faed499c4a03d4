"""Answers `jamlink ctl` and its kin."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from emulator.errors import InputError, JamlinkError, RunError
from emulator.wire.datagram import MAX_BODY, RejectedError

Request = Mapping[str, Any]
Answer = dict[str, Any]
CommandHandler = Callable[[Request, int], Answer]
"""Takes the request and the wall time."""

# The longest error in an answer, in characters. JSON may take several bytes for each, and the
# answer must fit a datagram: a large one if the client has said that it takes those.
_LONGEST_ERROR = MAX_BODY // 8
_LONGEST_ERROR_IF_LARGE = 1000
_MOST_COMMANDS = 1_000_000
"""Every answer is kept, since a request may be repeated at any time. This bounds the memory."""


class Commands:
    """Answers commands, and carries out each one once, however often it is sent.

    Args:
        counters: Answers the `counters` command. It has no effect, so it needs no run id.
        with_effects: The other commands, by name.
        check_started: Raises if the link has yet to start, since none of those can act before.
    """

    def __init__(
        self,
        counters: CommandHandler,
        with_effects: Mapping[str, CommandHandler],
        check_started: Callable[[], None],
    ) -> None:
        self._counters = counters
        self._with_effects = with_effects
        self._check_started = check_started
        self._answers: dict[int, bytes] = {}  # by the command's number

    def answer(self, number: int, body: bytes, names_this_run: bool, now: int) -> bytes:
        try:
            request = json.loads(body)
            name = str(request["command"])
        except (ValueError, TypeError, KeyError, RecursionError):
            raise RejectedError("damaged") from None
        if name == "counters":
            return _encode(self._counters(request, now))
        if not names_this_run:
            raise RejectedError("stale")
        if number not in self._answers:
            if len(self._answers) >= _MOST_COMMANDS and name != "stop":
                error = f"over {_MOST_COMMANDS:,} commands in a run"
                return _encode({"error": error, "status": RunError.status})
            self._answers[number] = _encode(self._carry_out(name, request, now))
        return self._answers[number]

    def _carry_out(self, name: str, request: Request, now: int) -> Answer:
        try:
            if name not in self._with_effects:
                raise InputError("this jammer does not know that command")
            self._check_started()
            return self._with_effects[name](request, now)
        except JamlinkError as error:
            longest = _LONGEST_ERROR_IF_LARGE if request.get("large") else _LONGEST_ERROR
            return {"error": str(error)[:longest], "status": error.status}


def _encode(answer: Answer) -> bytes:
    return json.dumps(answer, separators=(",", ":")).encode()
