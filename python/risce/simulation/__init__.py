"""The simulated uplink: channel models, one propagator, and the impairments of real equipment."""
