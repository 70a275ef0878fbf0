"""Choosing the surface's pattern from the channels."""

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array, noise_power
from risce._errors import RisceError, choose
from risce.beamforming.gain import maximise_gain
from risce.beamforming.rate import maximise_rate
from risce.beamforming.rate_function import scaled_downlink
from risce.settings.receiver import OBJECTIVES, PRECODERS
from risce.settings.surface import MAX_BITS, uniform_states


def optimize_phases(
    ris_to_bs: ArrayLike,
    users_to_ris: ArrayLike,
    noise_var: float | None = None,
    objective: str = "gain",
    bits: int | None = None,
    *,
    direct: ArrayLike | None = None,
    states: ArrayLike | None = None,
    precoder: str = "mmse",
    start: ArrayLike | None = None,
) -> Array:
    """The coefficients (N,) that make the most of direct + ris_to_bs @ diag(coefficients) @ users_to_ris.

    objective: "gain" is the paper's Algorithm 4. "rate" is the sum rate under `precoder` at a total
        power of 1, and needs `noise_var`, the users' noise power.
    bits, states: limit the elements to 2^bits evenly spaced phases, or to measured coefficients.
    start: an earlier pattern to improve on.
    """
    objective = choose("objective", objective, OBJECTIVES)
    precoder = choose("precoder", precoder, PRECODERS)
    first = complex_array("ris_to_bs", ris_to_bs, "antennas, elements")
    second = complex_array("users_to_ris", users_to_ris, "elements, users")
    shape = len(first), second.shape[1]
    bypass = np.zeros(shape, complex) if direct is None else complex_array("direct", direct, "antennas, users")
    earlier = None if start is None else complex_array("start", start, "elements")
    elements = len(second)
    start_fits = earlier is None or len(earlier) == elements
    if first.shape[1] != elements or bypass.shape != shape or not start_fits:
        raise RisceError(
            "the shapes must be (K, N) for ris_to_bs, (N, M) for users_to_ris, (K, M) for direct and (N,) for start"
        )
    allowed = _allowed_states(bits, states)
    if objective == "gain":
        return maximise_gain(first, second, bypass, allowed, earlier)
    if noise_var is None:
        raise RisceError('objective="rate" needs noise_var, the users\' noise power')
    downlink = scaled_downlink(first, second, bypass, noise_power(noise_var), precoder)
    return maximise_rate(downlink, allowed, earlier)


def _allowed_states(bits: int | None, states: ArrayLike | None) -> Array | None:
    if states is not None:
        return complex_array("states", states, "states")
    if bits is None:
        return None
    if bits not in range(1, MAX_BITS + 1):
        raise RisceError(f"bits must be 1 to {MAX_BITS}, or None for continuous phases, not {bits!r}")
    return uniform_states(int(bits))
