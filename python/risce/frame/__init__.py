"""The frame: pilots, phase schedules, slot layout, synchronisation and despreading."""
