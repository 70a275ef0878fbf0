"""The ready-made top blocks."""
