"""The search for a pattern that suits a number of subcarriers, and the checks on what a caller asks of it."""

from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array
from risce._errors import RisceError
from risce.beamforming.band_search import maximise_band_gain, maximise_band_rate
from risce.beamforming.downlink import scaled_downlink
from risce.beamforming.gain import maximise_gain
from risce.beamforming.rate import maximise_rate
from risce.beamforming.subcarriers import Paths
from risce.settings.surface import MAX_BITS, uniform_states


def gain_pattern(paths: Paths, states: Array | None, start: Array | None) -> Array:
    if paths.subcarriers > 1:
        return maximise_band_gain(paths, states, start)
    return maximise_gain(*paths, states, start)


def rate_pattern(paths: Paths, noise_var: float, precoder: str, states: Array | None, start: Array | None) -> Array:
    if paths.subcarriers > 1:
        return maximise_band_rate(paths, noise_var, precoder, states, start)
    return maximise_rate(scaled_downlink(*paths, noise_var, precoder), states, start)


def checked_start(start: ArrayLike | None, elements: int) -> Array | None:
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
