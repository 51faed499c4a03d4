"""A client sends numbered messages over UDP, and a server adds them to a ledger.

    planted.py client|server BUG MESSAGES

The exchange is sound, apart from the bug that is named. It imports little, to start quickly.
"""

import os
import socket
import sys

ADDRESS = os.environ["JAMLINK_FAR"], 7000
RETRY_S = float(os.environ.get("RETRY_S", 0.3))


def client(sock, bug, messages):
    sock.connect(ADDRESS)
    sock.settimeout(RETRY_S)
    if bug == "order":  # the server is sent them all at once
        for number in range(messages):
            sock.send(b"pay %d" % number)
    for number in range(messages):
        for _ in range(2 if bug == "gives-up" else 1000):
            sock.send(b"pay %d" % number)
            if is_acknowledged(sock, number):
                break
        else:
            sys.exit(f"no answer to payment {number}")


def is_acknowledged(sock, number):
    try:
        while sock.recv(100) != b"ok %d" % number:
            pass
    except (TimeoutError, ConnectionRefusedError):
        return False
    return True


def server(sock, bug, messages):
    sock.bind(ADDRESS)
    seen = set()
    with open(os.environ["JAMLINK_SCRATCH"] + "/ledger", "a", buffering=1) as ledger:
        while not (bug == "last-ack" and len(seen) == messages):
            data, peer = sock.recvfrom(100)
            number = int(data.split()[1])
            if bug == "order" and number > len(seen):
                sys.exit(f"expected payment {len(seen)}, but got {number}")
            if number not in seen or bug == "twice":
                print(number, file=ledger)
            seen.add(number)
            sock.sendto(b"ok %d" % number, peer)


if __name__ == "__main__":
    role = {"client": client, "server": server}[sys.argv[1]]
    role(socket.socket(type=socket.SOCK_DGRAM), sys.argv[2], int(sys.argv[3]))
