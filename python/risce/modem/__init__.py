"""The downlink's data: packets to precoded OFDM bursts at the base station, and back at each user."""
