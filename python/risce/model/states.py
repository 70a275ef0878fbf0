"""What a surface's elements can do: any phase, or one of a few states."""

import hashlib

import numpy as np

from risce._arrays import Array, power
from risce.model.pattern_table import PatternTable

# Distances this close are a tie, which goes to the lower state on every machine, whatever a cosine's last bit is.
_TIE = 1e-9
# A random pattern draws one byte for each element, so a continuous surface gets this many phases.
_RANDOM_PHASES = 256


def nearest_state(coefficients: Array, states: Array) -> Array:
    """The index of the state nearest to each coefficient."""
    index = np.zeros(coefficients.shape, np.uint8)
    distance = power(coefficients - states[0])
    for number, state in enumerate(states[1:], 1):
        candidate = power(coefficients - state)
        index[candidate < distance - _TIE] = number
        np.minimum(distance, candidate, out=distance)
    return index


def realise(phases: Array, states: Array | None) -> Array:
    """The coefficients that the surface applies when asked for the unit coefficients `phases`.

    Phases count from state 0 as seen from the states' centre, so 1 and -1 always give opposite states.
    """
    if states is None:
        return phases.astype(complex)
    offsets = states - states.mean()
    directions = np.exp(1j * (np.angle(offsets) - np.angle(offsets[0])))
    return states[nearest_state(phases, directions)]


def random_patterns(purpose: str, seed: int, count: int, elements: int, states: Array | None) -> Array:
    """Pseudo-random patterns (count, N). They come from a hash, so no NumPy release can change them."""
    return random_table(purpose, seed, count, elements, states).whole


def random_table(purpose: str, seed: int, count: int, elements: int, states: Array | None) -> PatternTable:
    """`random_patterns`, as a table."""
    stream = hashlib.shake_128(f"risce {purpose} {seed}".encode()).digest(count * elements)
    draws = np.frombuffer(stream, np.uint8).reshape(count, elements)
    choices = np.exp(2j * np.pi * np.arange(_RANDOM_PHASES) / _RANDOM_PHASES) if states is None else states
    return PatternTable(choices, draws % np.uint16(len(choices)))


def random_moments(states: Array | None) -> tuple[complex, float]:
    """The mean and variance of one element's coefficient under a random pattern."""
    if states is None:
        return 0j, 1.0
    return complex(states.mean()), float(states.var())
