"""The link, its time, and what policies and adversaries may see and do. No I/O."""
