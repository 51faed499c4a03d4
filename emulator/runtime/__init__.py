"""What gives a role its sockets, timers, signals and process."""
