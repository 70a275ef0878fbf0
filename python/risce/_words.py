"""Wording that several messages share."""


def counted(count: int, noun: str) -> str:
    """Such as "1 user" or "4 users", for a noun whose plural adds an s."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
