"""A shortest-first sender written from docs/protocol.md alone: it imports nothing of jamlink."""

import json
import socket
import struct
import sys
import time
import zlib
from collections import defaultdict, deque

HEADER = struct.Struct("!2sBBBQQQ")
sock = socket.socket(type=socket.SOCK_DGRAM)
sock.connect(("127.0.0.1", int(sys.argv[1])))
sock.settimeout(0.05)
run = expected = acked = pinged = length = 0
unacked, queues = [], defaultdict(deque)


def send(kind, seq=0, body=b""):
    content = HEADER.pack(b"JL", 1, kind, 0, run, seq, expected) + body
    sock.send(content + struct.pack("!I", zlib.crc32(content)))


def tell(frame):
    unacked.append(frame)
    send(6, acked + len(unacked) - 1, frame)


def with_length(data):
    return struct.pack("!H", len(data)) + data


def note(**fields):
    tell(b"\x0a" + with_length(json.dumps(fields).encode()))


def take_turn(when):
    global length
    length = min((length for length, line in queues.items() if line), default=0)
    if not length:
        return tell(b"\x05" + (2**127).to_bytes(16))
    payload = bytes([queues[length][0] % 256]) * length
    fields = struct.pack("!QIIII", queues[length][0], length, length, 0, zlib.crc32(payload))
    tell(b"\x06" + when + fields)
    for offset in range(0, length, 1000):
        tell(b"\x08" + struct.pack("!I", offset) + with_length(payload[offset : offset + 1000]))
    return None


def handle(body):
    while body:
        size = 3 + int.from_bytes(body[1:3]) if body[0] == 10 else 29 if body[0] == 1 else 17
        frame, body = body[:size], body[size:]
        if frame[0] == 1:
            packet, its_length = struct.unpack("!QI", frame[17:])
            queues[its_length].append(packet)
        elif frame[0] == 3:
            queues[length].popleft()
        elif frame[0] == 4:
            take_turn(frame[1:])
        elif frame[0] == 10 and (kind := json.loads(frame[3:])["type"]) == "terms":
            note(type="ready", policy="foreign")
        elif frame[0] == 10 and kind == "end":
            note(type="report", final=True)


while True:
    if time.monotonic() > pinged + 0.2:
        pinged = time.monotonic()
        send(4 if run else 1, seq=1)
        for index, frame in enumerate(unacked):
            send(6, acked + index, frame)
    try:
        datagram = sock.recv(2000)
    except TimeoutError:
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
