"""Which sizes and schedules can determine the channels."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from risce._errors import RisceError
from risce._words import counted
from risce.estimation.training import Training, patterns_for_direct_path

# Two columns of a schedule whose squared correlation is above this differ by rounding alone.
_TWIN_LIKENESS = 1 - 1e-9


@dataclass(frozen=True)
class Identifiability:
    """How a number of patterns compares with what a link of some size needs."""

    possible: bool
    """Enough patterns for a channel of full rank."""
    guaranteed: bool
    """Enough patterns for any channel, line of sight included."""
    smallest_patterns: int
    """The fewest for `possible`."""
    sufficient_patterns: int
    """The fewest for `guaranteed`."""
    lemma_1: bool
    """The paper's condition, min(K, M) >= N. It is not necessary, because the patterns are known."""


def identifiability(
    *, antennas: int, users: int, elements: int, patterns: int, direct_path: bool = False
) -> Identifiability:
    """Say whether P independent patterns can determine the cascade.

    P >= N always does. Below that, P min(K, M) >= N and P K M >= N (K + M - 1) are necessary, and the
    channel's rank decides the rest. A direct path costs one pattern more.
    """
    require_counts(antennas=antennas, users=users, elements=elements, patterns=patterns)
    unknowns = elements * (antennas + users - 1)
    for_rank = _divide_up(elements, min(antennas, users))
    for_unknowns = _divide_up(unknowns, antennas * users)
    for_direct_path = patterns_for_direct_path(direct_path)
    smallest = max(for_rank, for_unknowns) + for_direct_path
    sufficient = elements + for_direct_path
    return Identifiability(
        possible=patterns >= smallest,
        guaranteed=patterns >= sufficient,
        smallest_patterns=smallest,
        sufficient_patterns=sufficient,
        lemma_1=min(antennas, users) >= elements,
    )


def _divide_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def require_counts(**counts: int) -> None:
    for name, count in counts.items():
        if not isinstance(count, Integral) or count < 1:
            raise RisceError(f"{name} must be a whole number, at least 1, not {count!r}")


def require_identifiable(training: Training, antennas: int, users: int) -> None:
    """Refuse a schedule that no channel of this size could be recovered from."""
    limits = identifiability(
        antennas=antennas,
        users=users,
        elements=training.elements,
        patterns=training.patterns,
        direct_path=training.direct_path,
    )
    sizes = f"{counted(antennas, 'antenna')}, {counted(users, 'user')} and {counted(training.elements, 'element')}"
    require_patterns(training, limits.smallest_patterns, f"the channel of {sizes}")
    if training.rank < training.elements:
        _require_distinct_elements(training)


def require_patterns(training: Training, smallest: int, subject: str) -> None:
    """Refuse a schedule with fewer than `smallest` independent patterns, or with an element left out.

    `subject` names the channel in the message, such as "a sparse channel".
    """
    if training.patterns < smallest:
        with_direct = ", with a direct path," if training.direct_path else ""
        raise RisceError(
            f"{subject}{with_direct} cannot be identified from {counted(training.patterns, 'pattern')}; "
            f"use at least {smallest} patterns"
        )
    if len(training.idle):
        why = "never changes, so it looks like the direct path" if training.direct_path else "is always zero"
        raise RisceError(
            f"element {training.idle[0]} of the schedule {why}; use a schedule that switches every element"
        )
    independent = training.rank + training.direct_patterns
    if independent < smallest:
        raise RisceError(
            f"{subject} cannot be identified, since the schedule's {training.patterns} patterns amount to only "
            f"{counted(independent, 'independent one')}; use at least {smallest} independent patterns"
        )


def _require_distinct_elements(training: Training) -> None:
    likeness = np.abs(training.gram) ** 2 / np.outer(training.column_energy, training.column_energy)
    twins = np.argwhere(np.triu(likeness, 1) > _TWIN_LIKENESS)
    if len(twins):
        raise RisceError(
            f"elements {twins[0][0]} and {twins[0][1]} switch alike in every pattern, so they cannot be "
            "identified apart; use more patterns or another schedule"
        )
