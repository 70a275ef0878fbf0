"""What is on air: the users' pilots, the surface's schedules, and the order of a frame's slots."""
