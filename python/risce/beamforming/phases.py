"""Choosing the surface's pattern from the channels."""

from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array, noise_power
from risce._errors import RisceError, choose
from risce.beamforming.band_search import maximise_band_gain, maximise_band_rate
from risce.beamforming.gain import maximise_gain
from risce.beamforming.rate import maximise_rate
from risce.beamforming.rate_function import scaled_downlink
from risce.beamforming.subcarriers import checked_paths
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

    With a leading frequency axis, (F, K, N), (F, N, M) and (F, K, M), one pattern makes the most of the mean
    over the subcarriers. An array without that axis is the same at all of them.

    objective: "gain" is the paper's Algorithm 4. "rate" is the sum rate under `precoder` at a total
        power of 1, and needs `noise_var`, the users' noise power.
    bits, states: limit the elements to 2^bits evenly spaced phases, or to measured coefficients.
    start: an earlier pattern to improve on.
    """
    objective = choose("objective", objective, OBJECTIVES)
    precoder = choose("precoder", precoder, PRECODERS)
    paths = checked_paths(ris_to_bs, users_to_ris, direct)
    earlier = _checked_start(start, paths.ris_to_bs.shape[2])
    allowed = allowed_states(bits, states)
    is_wideband = paths.subcarriers > 1
    if objective == "gain":
        if is_wideband:
            return maximise_band_gain(paths, allowed, earlier)
        return maximise_gain(*paths, allowed, earlier)
    if noise_var is None:
        raise RisceError('objective="rate" needs noise_var, the users\' noise power')
    noise = noise_power(noise_var)
    if is_wideband:
        return maximise_band_rate(paths, noise, precoder, allowed, earlier)
    return maximise_rate(scaled_downlink(*paths, noise, precoder), allowed, earlier)


def _checked_start(start: ArrayLike | None, elements: int) -> Array | None:
    if start is None:
        return None
    pattern = complex_array("start", start, "elements")
    if len(pattern) != elements:
        raise RisceError(
            f"the shapes disagree: start has {len(pattern)} coefficients for {elements} elements; "
            "give one for each, or leave start out"
        )
    return pattern


def allowed_states(bits: int | None, states: ArrayLike | None) -> Array | None:
    if states is not None:
        return complex_array("states", states, "states")
    if bits is None:
        return None
    if bits not in range(1, MAX_BITS + 1):
        raise RisceError(f"bits must be 1 to {MAX_BITS}, or None for continuous phases, not {bits!r}")
    return uniform_states(int(bits))
