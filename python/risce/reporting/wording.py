"""Naming the users, antennas or elements that a message is about."""

from collections.abc import Collection


def numbered(noun: str, numbers: Collection[int]) -> str:
    """Such as "user 1" or "users 0, 2"."""
    plural = "" if len(numbers) == 1 else "s"
    return f"{noun}{plural} {', '.join(map(str, numbers))}"
