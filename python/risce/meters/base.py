"""What every power meter does."""

import math
import re
from abc import ABC, abstractmethod

from risce._arrays import Array
from risce._errors import RisceError
from risce.files.tables.units import MAX_DB

TIMEOUT_SECONDS = 10.0
"""Far longer than a reading takes, and enough for a program to start."""
POLL_SECONDS = 0.05
"""This is how soon a wait notices that the search is to stop."""
# SCPI instruments send 9.9e37 or 9.91e37 when they have no reading.
_SCPI_NO_READING = 9e37
# An error quotes this much of a wrong answer, so that it stays short.
_QUOTED_CHARACTERS = 40
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(dbm?|dbw|dbfs|m?w)?", re.IGNORECASE)


class Stopped(Exception):
    """Unwinds whatever waits for a reading, once it has been asked to stop."""


class Meter(ABC):
    """Measures the received power."""

    @abstractmethod
    def read_db(self, states: Array) -> float:
        """The power in dB, on any fixed reference, measured wholly after this call began.

        `states` are those just put on the surface, in the device's order.
        """

    def hold(self, states: Array) -> None:  # noqa: B027
        """The search ends on `states`. Only a meter that may set the surface itself needs to know."""

    def close(self) -> None:  # noqa: B027
        """Let go of the instrument."""


def parse_power(answer: str, linear: bool, source: str, remedy: str) -> float:
    """The dB in an answer such as "-41.5" or "-41.5 dBm". A `linear` answer is a power, such as watts."""
    quoted = repr(answer[:_QUOTED_CHARACTERS])
    found = _NUMBER.fullmatch(answer.strip())
    if not found:
        raise RisceError(f"{source} answered {quoted}, which is not a power; {remedy}")
    unit = (found[2] or "").lower()
    if unit and unit.startswith("db") == linear:
        change = "leave out" if linear else "add"
        raise RisceError(f"{source} answered {quoted}, which is in another unit; {change} --linear")
    value = float(found[1])
    if linear and value <= 0:
        raise RisceError(f"{source} answered {quoted}, but a linear power is above 0; if it is dB, leave out --linear")
    power_db = 10 * math.log10(value) if linear else value
    if abs(value) > _SCPI_NO_READING or abs(power_db) > MAX_DB:
        raise RisceError(f"{source} answered {quoted}, which is out of range; check its signal and its range")
    return power_db
