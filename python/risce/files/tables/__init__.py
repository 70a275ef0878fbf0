"""Tables of readings, as labs keep them. `reading.read_tables` is the way in."""
