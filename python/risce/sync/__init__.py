"""From samples to measurements: finding frames, despreading, oscillators, and a frame's quality."""
