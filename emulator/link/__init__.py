"""The link: its time, its rules, its queue, and what an adversary may do to it. No I/O."""
