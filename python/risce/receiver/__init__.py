"""What the receiver makes of each frame: the estimate, its quality, and the next pattern."""
