"""Power meters, one a file, and the search that tunes a surface by their readings. Nothing here imports GNU Radio."""
