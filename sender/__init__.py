"""The sender process: it holds the queue, runs the policy and sends the bytes."""
