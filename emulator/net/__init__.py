"""The wire protocol, free of I/O, and the trio shell that gives it sockets and timers."""
