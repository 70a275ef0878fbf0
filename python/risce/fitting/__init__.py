"""Models of a surface from a lab's own readings: complex responses, or power alone."""
