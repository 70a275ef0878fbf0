"""From a frame's measurements to its estimate and the surface's next pattern."""
