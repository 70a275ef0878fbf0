"""Captures, results and ZeroMQ messages."""
