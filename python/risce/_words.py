"""Wording that several messages share."""

from collections.abc import Collection

PERFECT_KNOWLEDGE_CAVEAT = (
    "Perfect knowledge is no upper limit. It runs the same search for a pattern on the true channel. "
    "That search serves only the chosen precoder and objective, and may stop at a lower peak. "
    "The estimate's rate is also measured in noise."
)


def counted(count: int, noun: str) -> str:
    """Such as "1 user" or "4 users", for a noun whose plural adds an s."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def numbered(noun: str, numbers: Collection[int]) -> str:
    """Such as "user 1" or "users 0, 2"."""
    plural = "" if len(numbers) == 1 else "s"
    return f"{noun}{plural} {', '.join(map(str, numbers))}"
