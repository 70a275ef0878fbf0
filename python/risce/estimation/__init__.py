"""The channel estimators, one to a file, with their bounds and what they can identify."""
