"""Surface drivers."""
