"""The tracker, which learns the base station's hop over many frames."""
