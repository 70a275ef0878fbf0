"""Hadamard matrices at orders close to any size, by Paley's and Sylvester's constructions."""

from functools import cache
from math import isqrt

import numpy as np
from scipy.linalg import circulant

from risce._arrays import Array

# Up to this order the matched filter gains nothing from an FFT, so any construction will do.
_ANY_KIND_UP_TO = 384
_DOUBLING = np.array([[1, 1], [1, -1]], np.int8)


def hadamard_order(at_least: int) -> int:
    """The smallest order from `at_least` up that `hadamard` can build.

    Large ones are of Paley's first kind, which costs a few rows more and can be applied by FFT.
    """
    is_suitable = _can_build if at_least <= _ANY_KIND_UP_TO else _is_first_kind
    order = at_least
    while not is_suitable(order):
        order += 1
    return order


def hadamard(order: int) -> Array:
    """A matrix of 1 and -1 with orthogonal columns, the first of which is all ones."""
    if order == 1:
        return np.ones((1, 1), np.int8)
    matrix: Array
    if _is_first_kind(order):
        matrix = _conference(order - 1, -1) + np.eye(order, dtype=np.int8)
    elif _can_double(order):
        matrix = np.kron(_DOUBLING, hadamard(order // 2))
    else:  # Paley's second kind
        matrix = np.kron(_conference(order // 2 - 1, 1), _DOUBLING)
        matrix += np.kron(np.eye(order // 2, dtype=np.int8), np.array([[1, -1], [-1, -1]], np.int8))
    return matrix * matrix[:, :1]


@cache
def _can_build(order: int) -> bool:
    return order == 1 or _is_first_kind(order) or _is_second_kind(order) or _can_double(order)


def _is_first_kind(order: int) -> bool:
    """Paley's first construction has the order q + 1, for a prime q = 3 (mod 4)."""
    return order % 4 == 0 and _is_prime(order - 1)


def _is_second_kind(order: int) -> bool:
    """His second has the order 2 (q + 1), for a prime q = 1 (mod 4)."""
    return order % 8 == 4 and _is_prime(order // 2 - 1)


def _can_double(order: int) -> bool:
    return order % 2 == 0 and _can_build(order // 2)


def _is_prime(number: int) -> bool:
    return number > 1 and all(number % divisor for divisor in range(2, isqrt(number) + 1))


def _conference(prime: int, first_column: int) -> Array:
    """Paley's conference matrix: a border around the circulant that marks the squares modulo `prime`."""
    character = np.full(prime, -1, np.int8)
    character[np.arange(prime) ** 2 % prime] = 1
    character[0] = 0
    matrix = np.zeros((prime + 1, prime + 1), np.int8)
    matrix[0, 1:] = 1
    matrix[1:, 0] = first_column
    matrix[1:, 1:] = circulant(character)
    return matrix
