"""Samples, results and commands over ZeroMQ."""
