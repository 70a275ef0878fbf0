"""One interface to every radio, and the radios behind it."""
