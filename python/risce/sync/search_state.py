"""The stages through which frame sync follows a stream.

    SEARCHING ─ sync sequence ─▶ SIGHTED ─ survey ─▶ SURVEYED ─ sound frame ─▶ LOCKED
        ▲                           ▲                    │                       │
        └───────────────────────────┼── dropped frame ───┘                       │
        └───── out of sync ─────────┴── the tuning no longer fits ───────────────┘

A search that keeps failing is RESTING between its tries. A link without sync slots is AWAITING_TAG in place of
SEARCHING, and between any two frames.
"""

from enum import Enum, auto


class State(Enum):
    """One stage of the search."""

    SEARCHING = auto()
    RESTING = auto()
    AWAITING_TAG = auto()
    SIGHTED = auto()
    SURVEYED = auto()
    LOCKED = auto()
