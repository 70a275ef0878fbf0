"""The channels of a link. The truth of a simulation, an estimate, a tag and a row of results all hold this type.

With K antennas, M users and N elements, the uplink under a pattern phi (N,) is

    direct + ris_to_bs @ diag(phi) @ users_to_ris        (K, M)
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.model.pattern_table import PatternTable
from risce.settings.document import Settings

PATHS = ("ris_to_bs", "users_to_ris", "direct")
"""The arrays that make up the channels. The cascade follows from the first two."""
BAND = "band_"
"""Before an array's name, it marks the form with a leading axis of subcarriers. The plain name is the carrier's."""


def cascade_of(ris_to_bs: Array, users_to_ris: Array) -> Array:
    """cascade[..., n, k, m] = ris_to_bs[..., k, n] * users_to_ris[..., n, m]."""
    return ris_to_bs.swapaxes(-1, -2)[..., None] * users_to_ris[..., None, :]


def channel_shapes(settings: Settings) -> dict[str, tuple[int, ...]]:
    """The shape of each array of a link's channels, the cascade included."""
    antennas = settings.antennas
    users = settings.users
    elements = settings.surface.elements
    return {
        "ris_to_bs": (antennas, elements),
        "users_to_ris": (elements, users),
        "direct": (antennas, users),
        "cascade": (elements, antennas, users),
    }


@dataclass(slots=True, eq=False)
class Channels:
    """Both hops and the direct path. The arrays may share leading axes, such as frames or frequencies."""

    ris_to_bs: Array
    """(..., K, N)"""
    users_to_ris: Array
    """(..., N, M)"""
    direct: Array
    """(..., K, M); zeros without a direct path."""
    _cascade: Array | None = field(default=None, repr=False, kw_only=True)

    @property
    def cascade(self) -> Array:
        """(..., N, K, M): the channel through each element. An element's scale can move between the two hops."""
        if self._cascade is None:
            self._cascade = cascade_of(self.ris_to_bs, self.users_to_ris)
        return self._cascade

    @property
    def has_cascade(self) -> bool:
        """Whether the cascade is at hand. An estimator may give one that does not follow from the hops."""
        return self._cascade is not None

    def under(self, patterns: Array | PatternTable) -> Array:
        """The uplink (..., K, M) under each of `patterns` (P, N), or under one pattern (N,)."""
        *leading, elements, antennas, users = self.cascade.shape
        through_surface = patterns @ self.cascade.reshape(*leading, elements, antennas * users)
        direct = self.direct[..., None, :, :] if patterns.ndim > 1 else self.direct
        return direct + through_surface.reshape(*through_surface.shape[:-1], antennas, users)

    def take(self, index: Any) -> Channels:
        """A view with `index` applied to the leading axes."""
        cascade = None if self._cascade is None else self._cascade[index]
        return Channels(self.ris_to_bs[index], self.users_to_ris[index], self.direct[index], _cascade=cascade)

    @property
    def at_carrier(self) -> Channels:
        """Of a band, whose last leading axis is its subcarriers."""
        *others, subcarriers = self.direct.shape[:-2]
        return self.take((*[slice(None)] * len(others), subcarriers // 2))


def stacked(values: Array) -> Array:
    """From (F, any, K, M) to (any, F K, M), in which every subcarrier's antennas count as antennas of their own."""
    return np.ascontiguousarray(values.swapaxes(0, 1)).reshape(values.shape[1], -1, values.shape[3])


def on_subcarriers(matrices: Array, symbols: Array, first: int) -> Array:
    """Multiply `symbols` (inputs, n) by `matrices` (F, outputs, inputs) in turn, from the one numbered `first`."""
    if len(matrices) == 1:
        return matrices[0] @ symbols
    return np.einsum("noi,in->on", matrices[(first + np.arange(symbols.shape[1])) % len(matrices)], symbols)


def without_direct_path(ris_to_bs: Array, users_to_ris: Array) -> Channels:
    return Channels(ris_to_bs, users_to_ris, np.zeros((len(ris_to_bs), users_to_ris.shape[1]), complex))


def named_arrays(channels: Channels, with_cascade: bool = False) -> dict[str, Array]:
    """The arrays under the names that tags, messages and files give them."""
    arrays = {name: getattr(channels, name) for name in PATHS}
    if with_cascade:
        arrays["cascade"] = channels.cascade
    return arrays


def band_arrays(band: Channels, with_cascade: bool = False) -> dict[str, Array]:
    """The carrier's `named_arrays`, and the whole band's if it has several subcarriers."""
    arrays = named_arrays(band.at_carrier, with_cascade)
    if band.direct.shape[-3] > 1:
        arrays |= {BAND + name: values for name, values in named_arrays(band, with_cascade).items()}
    return arrays


def of_band(name: str, values: Array) -> dict[str, Array]:
    """As `band_arrays` names them, for any `values` (F, ...)."""
    return {name: values[len(values) // 2]} | ({BAND + name: values} if len(values) > 1 else {})


def band_from_arrays(arrays: Mapping[str, Any], settings: Settings) -> Channels:
    """The reverse of `band_arrays`, for arrays that may have been flattened. Wrong ones raise a ValueError."""
    shapes = channel_shapes(settings)
    prefix = BAND if settings.subcarriers > 1 else ""
    found = {name: np.asarray_chkfinite(arrays[prefix + name], complex) for name in PATHS}
    return Channels(*(values.reshape(settings.subcarriers, *shapes[name]) for name, values in found.items()))


def channels_in(records: Any) -> Channels:
    """A view of the band in one estimate's record, or in several."""
    stored = records["channels"]
    return Channels(stored["ris_to_bs"], stored["users_to_ris"], stored["direct"], _cascade=stored["cascade"])
