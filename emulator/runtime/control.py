"""Commands to a running jammer."""

import json
import secrets
import socket
import time
from typing import Any

from emulator.errors import InputError, RunError, error_for
from emulator.runtime.address import Address, connected_socket
from emulator.wire.datagram import MAX_BODY, MAX_LOCAL_DATAGRAM, Envelope, Hop, Kind, RejectedError

_RETRY_S = 0.1


def command(
    jammer: Address, envelope: Envelope, name: str, *, timeout: float = 3.0, **arguments: object
) -> dict[str, Any]:
    """Send a command until it is answered. The jammer carries it out once."""
    body = json.dumps({"command": name, "large": True, **arguments}).encode()
    if len(body) > MAX_BODY:
        raise InputError(f"the {name} command is too long: {len(body):,} bytes, over {MAX_BODY:,}")
    deadline = time.monotonic() + timeout
    with connected_socket(jammer) as sock:
        run = 0
        if name != "counters":  # a command with effects carries the run's ID, to stop replays
            run = _exchange(sock, envelope, 0, b'{"command": "counters"}', deadline)[0]
        answer = _exchange(sock, envelope, run, body, deadline)[1]
    if "error" in answer:
        raise error_for(answer["status"], answer["error"])
    return answer


def _exchange(
    sock: socket.socket, envelope: Envelope, run: int, body: bytes, deadline: float
) -> tuple[int, dict[str, Any]]:
    request = secrets.randbits(64)
    sock.settimeout(_RETRY_S)
    while time.monotonic() < deadline:
        try:
            sock.send(envelope.seal(Kind.CONTROL, Hop.FROM_CONTROL, run, request, 0, body))
            kind, _, their_run, answered, _, answer = envelope.open(sock.recv(MAX_LOCAL_DATAGRAM))
        except (TimeoutError, RejectedError):
            continue
        except OSError:
            break  # typically ICMP port unreachable: nothing listens there
        if kind == Kind.ANSWER and answered == request:
            return their_run, json.loads(answer)
    address = Address(*sock.getpeername()[:2])
    raise RunError(f"no jammer answers at {address}; check the address, and the key if it has one")
