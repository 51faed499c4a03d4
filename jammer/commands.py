"""Answers `jamlink ctl` and its kin."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from emulator.errors import InputError, JamlinkError
from emulator.wire.datagram import MAX_BODY, RejectedError

CommandHandler = Callable[[dict[str, Any], int], dict[str, Any]]
"""Takes the request and the time."""

_LONGEST_ERROR = 1000
_MOST_COMMANDS = 1_000_000
"""Every answer is kept, since a request may be repeated at any time. This bounds the memory."""


class Commands:
    """Carries out each request once, however often it is sent."""

    def __init__(
        self, counters: CommandHandler, with_effects: Mapping[str, CommandHandler]
    ) -> None:
        self._counters, self._with_effects = counters, with_effects
        self._answers: dict[int, bytes] = {}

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
                return _encode({"error": f"over {_MOST_COMMANDS:,} commands in a run", "status": 1})
            try:
                if name not in self._with_effects:
                    raise InputError("this jammer does not know that command")
                answer = self._with_effects[name](request, now)
            except JamlinkError as error:
                # JSON may take several bytes for a character, and the answer must fit a datagram.
                longest = _LONGEST_ERROR if request.get("large") else MAX_BODY // 8
                answer = {"error": str(error)[:longest], "status": error.status}
            self._answers[number] = _encode(answer)
        return self._answers[number]


def _encode(answer: dict[str, Any]) -> bytes:
    return json.dumps(answer, separators=(",", ":")).encode()
