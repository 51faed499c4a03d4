"""Bounds on input, well above real use, so that a slip is refused before it exhausts memory."""

PACKET_BYTES = 16 * 2**20
DISTINCT_LENGTHS = 65_536
RATE_BITS_PER_SECOND = 10**13
DURATION_SECONDS = 100 * 365 * 86_400
TICKS_PER_NANOSECOND = 10**15

EVENTS = 50_000_000
"""Arrivals in a run, and likewise jams and attempts."""
BACKLOG_PACKETS = 5_000_000

PRIORITY = 2**31 - 1
"""The furthest that a priority may be from 0, either way."""

PORT = 65_535

DECISION_SECONDS = 10
"""The default of `run.max_decision`."""
OPTIMUM_SECONDS = 5
"""The default of `optimum_budget`, where the optimum is part of the result."""
SERVER_WAIT_SECONDS = 5
"""The default of a network's `wait`."""

TEXT_BYTES = 256 * 2**20
"""The size of a text file.

A scenario may be as large: a saved one lists every commanded change, and a replay every lost
packet.
"""
CAPTURE_BYTES = 16 * 2**30
CAPTURE_OTHER_BLOCKS = 500_000
"""Blocks of a pcapng file that hold no packet."""
FILE_ROWS = 5_000_000
"""Rows of a table, or packets of a capture."""

SWEEP_POINTS = 100_000
JOBS = 1024
"""The processes of one study."""

PROOF_SITUATIONS = 300_000
"""Pairs of a policy's state and the capped counts of its queue."""
PROOF_NODES = 10_000_000
PROOF_TICKS = 2000
"""Ticks in the longest packet's time, at the coarsest tick that the lengths and speed-up allow."""

TUNNEL_QUEUE = 4096
"""The packets that may wait in a tunnel, unless the user chooses another limit."""
TUNNEL_CLIENTS = 200
"""Each takes a socket in the receiver; beyond this, the one that was quiet longest is forgotten."""
