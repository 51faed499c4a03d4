"""A number with its noun, for people."""


def counted(count: int, noun: str) -> str:
    """As in "1 packet" and "1,200 packets"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
