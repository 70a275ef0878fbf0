"""The tables of a link file, and their validation."""
