"""Channel models and radio faults."""
