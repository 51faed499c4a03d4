"""Commands to a running jammer."""

import json
import secrets
import socket
import time
from collections.abc import Callable
from typing import Any

from emulator.errors import InputError, RunError, error_for
from emulator.runtime.address import Address, connected_socket
from emulator.wire.datagram import MAX_BODY, MAX_LOCAL_DATAGRAM, Envelope, Hop, Kind, RejectedError

_RETRY_S = 0.1
_TIMEOUT_S = 3.0


class NoAnswerError(RunError):
    """A command got no answer from the jammer."""

    def __init__(self, jammer: Address) -> None:
        super().__init__(
            f"no jammer answers at {jammer}; check the address, and the key if it has one"
        )


class ControlClient:
    """Sends commands to the jammer of one run. Any number of threads may share it."""

    def __init__(self, jammer: Address, envelope: Envelope) -> None:
        self._jammer = jammer
        self._envelope = envelope
        self._run = 0

    def command(
        self, name: str, check: Callable[[], None] | None = None, **arguments: object
    ) -> dict[str, Any]:
        """Send a command until it is answered. The jammer carries it out once.

        `check` is called before each resend, and ends the wait by raising. By default it ends
        after 3 s.
        """
        body = json.dumps({"command": name, "large": True, **arguments}).encode()
        if len(body) > MAX_BODY:
            raise InputError(
                f"the {name} command is too long: {len(body):,} bytes, over {MAX_BODY:,}"
            )
        check = check or self._time_limit()
        with connected_socket(self._jammer) as sock:
            sock.settimeout(_RETRY_S)
            if name != "counters" and not self._run:
                # A command with effects carries the run's id, so that it cannot be replayed.
                self._exchange(sock, b'{"command": "counters"}', check)
            return self._exchange(sock, body, check)

    def _time_limit(self) -> Callable[[], None]:
        deadline = time.monotonic() + _TIMEOUT_S

        def check() -> None:
            if time.monotonic() > deadline:
                raise NoAnswerError(self._jammer)

        return check

    def _exchange(
        self, sock: socket.socket, body: bytes, check: Callable[[], None]
    ) -> dict[str, Any]:
        number = secrets.randbits(64)
        request = self._envelope.seal(Kind.CONTROL, Hop.FROM_CONTROL, self._run, number, 0, body)
        while (answer := self._try_once(sock, request, number)) is None:
            check()
        if "error" in answer:
            raise error_for(answer["status"], answer["error"])
        return answer

    def _try_once(self, sock: socket.socket, request: bytes, number: int) -> dict[str, Any] | None:
        try:
            sock.send(request)
            kind, _, run, answered, _, answer = self._envelope.open(sock.recv(MAX_LOCAL_DATAGRAM))
        except (TimeoutError, RejectedError):
            return None
        except OSError:  # typically ICMP port unreachable: nothing listens there
            raise NoAnswerError(self._jammer) from None
        if kind != Kind.ANSWER or answered != number:
            return None
        self._run = run
        return dict(json.loads(answer))
