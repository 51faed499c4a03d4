"""Serves files for reading, and answers each request from a new port, as RFC 1350 has it."""

import socket
import sys
from pathlib import Path

with socket.socket(type=socket.SOCK_DGRAM) as door:
    door.bind((sys.argv[1], int(sys.argv[2])))
    print(door.getsockname()[1], flush=True)
    while True:
        request, client = door.recvfrom(1000)
        content = Path(request[2:].split(b"\0")[0].decode()).read_bytes()
        with socket.socket(type=socket.SOCK_DGRAM) as transfer:
            transfer.connect(client)
            for block in range(1, len(content) // 512 + 2):
                number = block.to_bytes(2)
                transfer.send(b"\0\3" + number + content[512 * (block - 1) : 512 * block])
                while transfer.recv(100) != b"\0\4" + number:
                    pass
