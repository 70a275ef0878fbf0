"""Recordings, results, exports and calibrations."""
