"""What a stepped surface did and when: all that is needed to measure its sweeps again from a recording."""

from enum import Enum
from typing import NamedTuple

from risce.model.decision import Decision


class Ending(Enum):
    """How a sweep ended."""

    WHOLE = "whole"
    BROKEN = "broken"
    """The surface lost a pattern on the way."""


class Step(NamedTuple):
    """One pattern of a stepped surface, and the samples that were taken under it.

    Positions count the stream's samples, the lost ones included.
    """

    kind: str
    """The slot's kind in lower case, or "downlink" for the pause between two sweeps."""
    start: int
    samples: int
    settled: int | None
    """The first position sure to show the pattern; None if the surface had it already, and did not switch."""
    slot: int | None = None
    short: bool = False
    held: Decision | None = None
    """Given where the optimised pattern is set."""
    ending: Ending | None = None
    """Given with a sweep's last step."""
