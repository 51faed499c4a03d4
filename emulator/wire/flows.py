"""The parts of a tunnelled datagram's flow number.

    bits 0 to 15    the client
    bits 16 to 23   the branch: 0 for the server's own port, and n for the nth other port of its
                    host that has answered this client, as a TFTP server's do
    bits 24 to 31   the traffic class of its IP header: DSCP and ECN

Version 1 of the protocol treats the number as opaque, and would take each traffic class for
another client. So on a version 1 hop that part is zero.
"""

CLIENTS = 2**16
BRANCHES = 2**8
BRANCH_SHIFT, CLASS_SHIFT = 16, 24
WITHOUT_CLASS = 2**CLASS_SHIFT - 1
