"""Reads traces: the rate, delay and loss of a link over time, in the formats that tools write."""
