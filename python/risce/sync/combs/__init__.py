"""The parts of frame sync that differ when each user sends a comb of tones. The rest serves both kinds of link."""
