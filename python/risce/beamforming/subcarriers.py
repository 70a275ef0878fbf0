"""Channels with a leading frequency axis, which has length 1 in a narrowband link."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import TINY, Array, complex_array, power
from risce._errors import RisceError


class Paths(NamedTuple):
    """The channel at subcarrier f is direct[f] + ris_to_bs[f] @ diag(pattern) @ users_to_ris[f]."""

    ris_to_bs: Array  # (F, K, N)
    users_to_ris: Array  # (F, N, M)
    direct: Array  # (F, K, M)

    @property
    def subcarriers(self) -> int:
        return len(self.direct)

    def under(self, pattern: Array) -> Array:
        """The band (F, K, M) under one pattern (N,)."""
        return self.direct + (self.ris_to_bs * pattern) @ self.users_to_ris

    def of_users(self, users: Sequence[int]) -> "Paths":
        return Paths(self.ris_to_bs, self.users_to_ris.take(users, axis=2), self.direct.take(users, axis=2))

    def strengths(self) -> Array:
        """(M,): each user's power at all antennas together, as a mean over subcarriers and random phases."""
        through_surface = power(self.ris_to_bs).sum(axis=1, keepdims=True) @ power(self.users_to_ris)
        return (through_surface[:, 0] + power(self.direct).sum(axis=1)).mean(axis=0)

    def levelled(self) -> "Paths":
        """Every user at the geometric mean of their strengths.

        ZF's and MMSE's own scaling spends the power on the weakest user, and their best pattern follows it there. With
        users of equal strength it is about the best pattern for equal powers.
        """
        logarithms = np.log(np.maximum(self.strengths(), TINY))
        scales = np.exp((logarithms.mean() - logarithms) / 2)
        return Paths(self.ris_to_bs, self.users_to_ris * scales, self.direct * scales)

    def centre(self) -> "Paths":
        """Subcarrier F // 2 alone."""
        index = self.subcarriers // 2
        return Paths(*(path[index : index + 1] for path in self))

    def thinned(self, count: int) -> "Paths":
        """At most `count` subcarriers, each from the middle of an equal part of the band."""
        if self.subcarriers <= count:
            return self
        indices = (2 * np.arange(count) + 1) * self.subcarriers // (2 * count)
        return Paths(*(path[indices] for path in self))

    def balanced(self) -> "Paths":
        """The same channels, with each element's scale at each subcarrier moved into `ris_to_bs`.

        An estimate may split that scale between the hops in any way, and then neither hop's size means anything.
        """
        scales = np.abs(self.users_to_ris) @ np.ones(self.users_to_ris.shape[2])
        ris_to_bs = self.ris_to_bs * scales[:, None, :]
        users_to_ris = self.users_to_ris * (1 / np.maximum(scales, TINY))[:, :, None]
        return Paths(ris_to_bs, users_to_ris, self.direct)


def checked_paths(ris_to_bs: ArrayLike, users_to_ris: ArrayLike, direct: ArrayLike | None) -> Paths:
    """A caller's arrays as `Paths`. One without a frequency axis is the same at every subcarrier."""
    first = as_band(matrices("ris_to_bs", ris_to_bs, "antennas, elements"))
    second = as_band(matrices("users_to_ris", users_to_ris, "elements, users"))
    shape = first.shape[1], second.shape[2]
    bypass = as_band(np.zeros(shape, complex) if direct is None else matrices("direct", direct, "antennas, users"))
    if first.shape[2] != second.shape[1] or bypass.shape[1:] != shape:
        raise RisceError(
            "the shapes must be (antennas, elements) for ris_to_bs, (elements, users) for users_to_ris and "
            f"(antennas, users) for direct, not {first.shape[1:]}, {second.shape[1:]} and {bypass.shape[1:]}; "
            "put any frequency axis first"
        )
    counts = {len(first), len(second), len(bypass)}
    if len(counts) == 1:
        return Paths(first, second, bypass)
    if len(counts - {1}) > 1:
        named = {"ris_to_bs": first, "users_to_ris": second, "direct": bypass}
        lengths = ", ".join(f"{len(path)} in {name}" for name, path in named.items() if len(path) > 1)
        raise RisceError(f"the numbers of subcarriers differ: {lengths}; give each the same frequencies")
    return Paths(*(across(max(counts), path) for path in (first, second, bypass)))


def matrices(name: str, value: ArrayLike, axes: str) -> Array:
    """`value` as a finite complex matrix with these `axes`, or as one such matrix for each subcarrier."""
    try:
        array = np.asarray(value)
    except ValueError:  # Rows of unequal length, which the check below puts into words.
        return complex_array(name, value, axes)
    if array.ndim == 3:
        return complex_array(name, array, f"subcarriers, {axes}")
    if array.ndim > 3:
        raise RisceError(f"{name} must have shape ({axes}) or (subcarriers, {axes}), not {array.shape}")
    return complex_array(name, array, axes)


def as_band(values: Array) -> Array:
    """A matrix as a band of one subcarrier. A band stays as it is."""
    return values[None] if values.ndim == 2 else values


def across(subcarriers: int, band: Array) -> Array:
    """Repeat a band of one subcarrier. One that has them all stays as it is."""
    return band if len(band) == subcarriers else np.repeat(band, subcarriers, axis=0)
