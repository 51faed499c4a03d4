"""The receiver process: it reassembles packets, checks them and discards stumps."""
