"""Setting up USRPs, and the virtual one that stands in for them."""
