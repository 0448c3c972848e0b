"""A simulated air between processes, over ZeroMQ."""
