"""Surface phases, precoders and rates."""
