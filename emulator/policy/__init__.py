"""What a policy is, and how it is asked for its decisions. No I/O."""
