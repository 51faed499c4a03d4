"""A shortest-first sender written from docs/internals/protocol.md alone, without jamlink.

Its arguments are the port and the protocol version. It knows only instant jams and feedback.
"""

import contextlib
import json
import socket
import struct
import sys
import time
import zlib
from collections import defaultdict, deque

import msgpack

HEADER = struct.Struct("!2sBBBQQQ")
sock = socket.socket(type=socket.SOCK_DGRAM)
sock.connect(("127.0.0.1", int(sys.argv[1])))
sock.settimeout(0.05)
SIZES = {1: 29, 12: 21, 13: 33}
NEVER = 2**127
version, spoken = int(sys.argv[2]), 1
run = expected = acked = pinged = length = arrived = per_byte = 0
unacked, queues, news = [], defaultdict(deque), []
next_turn, parts = 0, b""


def send(kind, seq=0, body=b""):
    content = HEADER.pack(b"JL", spoken, kind, 0, run, seq, expected) + body
    with contextlib.suppress(ConnectionRefusedError):
        sock.send(content + struct.pack("!I", zlib.crc32(content)))


def tell(frame):
    unacked.append(frame)
    send(6, acked + len(unacked) - 1, frame)


def with_length(data):
    return struct.pack("!H", len(data)) + data


def note(**fields):
    text = json.dumps(fields).encode()
    tell(msgpack.packb([["note", text]]) if spoken == 3 else b"\x0a" + with_length(text))


def decide(*records):
    tell(msgpack.packb([["decisions", records]]))


def take_turn(when):
    global length
    length = min((length for length, line in queues.items() if line), default=0)
    if not length:
        return decide(None) if version == 3 else tell(b"\x05" + NEVER.to_bytes(16))
    payload = bytes([queues[length][0] % 256]) * length
    fields = queues[length][0], length, length, 0, zlib.crc32(payload)
    if version == 3:
        decide([when, *fields, b""])
    else:
        tell(b"\x06" + when.to_bytes(16) + struct.pack("!QIIII", *fields))
    for offset in range(0, length, 1000):
        piece = payload[offset : offset + 1000]
        if version == 3:
            decide(piece)
        else:
            tell(b"\x08" + offset.to_bytes(4) + with_length(piece))
    return None


def play(horizon):
    """From version 2. In an instant: the completion, a jam, the arrivals, and the one turn."""
    global arrived, length, next_turn
    news.sort(key=lambda event: event[:2])
    while (now := min(next_turn, news[0][0] if news else NEVER)) <= horizon:
        if length and now == next_turn:
            queues[length].popleft()
            length = 0
        while news and news[0][0] == now:
            _, is_arrival, size = news.pop(0)
            if is_arrival:
                queues[size].append(arrived)
                arrived += 1
            else:
                length = 0
        if not length:
            take_turn(now)
            next_turn = now + length * per_byte if length else NEVER


def read_note(text):
    global per_byte, spoken
    message = json.loads(text)
    if message["type"] == "terms":
        per_byte, spoken = message["ticks_per_sent_byte"], version
        said = {1: {}, 2: {"protocol": 2}, 3: {"protocol": 3, "rules": []}}[version]
        note(type="ready", policy="foreign", **said)
    elif message["type"] == "end":
        note(type="report", final=True)


def handle_batch(sections):
    global parts
    for name, *fields in sections:
        if name == "note":
            read_note(fields[0])
        elif name == "part":
            parts += fields[0]
        elif name == "rest":
            whole, parts = parts + fields[0], b""
            handle_batch([msgpack.unpackb(whole)])
        elif name == "news":
            horizon, arrivals, jams, *_ = fields + [None, [], []][len(fields) :]
            news.extend((int(time), True, size) for time, size in arrivals)
            news.extend((int(start), False, int(end)) for start, end in jams)
            if horizon is not None:
                play(int(horizon))


def handle(body):
    if body[0] >= 128:
        return handle_batch(msgpack.unpackb(body))
    while body:
        size = 3 + int.from_bytes(body[1:3]) if body[0] == 10 else SIZES.get(body[0], 17)
        frame, body = body[:size], body[size:]
        if frame[0] == 1:
            packet, its_length = struct.unpack("!QI", frame[17:])
            queues[its_length].append(packet)
        elif frame[0] == 3:
            queues[length].popleft()
        elif frame[0] == 4 and version == 1:
            take_turn(int.from_bytes(frame[1:]))
        elif frame[0] in (12, 13):
            news.append((int.from_bytes(frame[1:17]), frame[0] == 12, int.from_bytes(frame[17:])))
        elif frame[0] in (4, 14):
            play(int.from_bytes(frame[1:]))
        elif frame[0] == 10:
            read_note(frame[3:])
    return None


while True:
    if time.monotonic() > pinged + 0.2:
        pinged = time.monotonic()
        send(4 if run else 1, seq=1)
        for index, frame in enumerate(unacked):
            send(6, acked + index, frame)
    try:
        datagram = sock.recv(2000)
    except (TimeoutError, ConnectionRefusedError):
        continue
    _, _, kind, _, run, seq, ack = HEADER.unpack_from(datagram)
    if kind in (6, 7) and ack > acked:
        del unacked[: ack - acked]
        acked = ack
    if kind == 6:
        if seq == expected:
            expected += 1
            handle(datagram[HEADER.size : -4])
        send(7, body=bytes(8))
    elif kind == 8:
        sys.exit(seq)
