"""The jammer process: it is the link, and the one authority on the order of events."""
