"""The types that all packages share: channels, estimates, surface states, and the records between blocks."""
