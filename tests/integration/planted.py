"""A client sends numbered payments over UDP, and a server adds them to a ledger.

    planted.py client|server BUG PAYMENTS

The exchange is sound, apart from the bug that is named. It imports little, to start quickly.

The client has no retry timer, which a slow machine would set off. It follows each payment with a
probe from another port, which the hunt must spare with `--only port=7000`. The link and the server
keep order, so if the probe's echo comes with no acknowledgement before it, a packet was lost. That
counts as a second's wait, and adds a byte to the file `seconds` in the working directory.
"""

import itertools
import os
import select
import socket
import sys
import time

CLIENT_PORT = 7000
SERVER = os.environ["JAMLINK_FAR"], 7001


def client(bug, payments):
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind(("", CLIENT_PORT))
    probes = socket.socket(type=socket.SOCK_DGRAM)
    if bug == "order":  # they queue behind a jam, and so cross the link back to back
        for number in range(payments):
            sock.sendto(b"pay %d" % number, SERVER)
        os.spawnl(os.P_WAIT, sys.executable, sys.executable, "-P", "-m", "emulator", "ctl", "clear")
    for number in range(payments):
        for _ in range(2) if bug == "gives-up" else itertools.count():
            sock.sendto(b"pay %d" % number, SERVER)
            if is_acknowledged(sock, probes, number):
                break
            let_a_second_pass()
        else:
            sys.exit(f"no answer to payment {number}")


def is_acknowledged(sock, probes, number):
    probes.sendto(b"probe", SERVER)
    probes.recv(100)
    while select.select([sock], [], [], 0)[0]:
        if sock.recv(100) == b"ok %d" % number:
            return True
    return False


def let_a_second_pass():
    with open("seconds", "a") as seconds:
        seconds.write(".")
    time.sleep(0.01)  # so that a client that retries for ever does not flood the link


def server(bug, payments):
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind(SERVER)
    seen = set()
    with open(os.environ["JAMLINK_SCRATCH"] + "/ledger", "a", buffering=1) as ledger:
        while True:
            data, peer = sock.recvfrom(100)
            if data == b"probe":
                sock.sendto(data, peer)
                continue
            if bug == "last-ack" and len(seen) == payments:
                continue  # it thinks that the exchange is over
            number = int(data.split()[1])
            if bug == "order" and number > len(seen):
                sys.exit(f"expected payment {len(seen)}, but got {number}")
            if number not in seen or bug == "twice":
                print(number, file=ledger)
            seen.add(number)
            sock.sendto(b"ok %d" % number, peer)


if __name__ == "__main__":
    role = {"client": client, "server": server}[sys.argv[1]]
    role(sys.argv[2], int(sys.argv[3]))
