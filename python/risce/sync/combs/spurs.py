"""Spurs among the combs. A spur has no user's code, so it spreads over all delays and is fitted in each window."""

from functools import cached_property

import numpy as np
import scipy.fft

from risce._arrays import TINY, Array, power
from risce.sync.combs.kernels import energies
from risce.sync.combs.separation import Separator, SignalSpace
from risce.sync.despreading import NEGLIGIBLE_RESIDUAL
from risce.sync.spectrum import distance_to, find_tones, tone_shapes, without_tones

_MOST_SPURS = 8
_OVERSAMPLING = 4
# A peak is a spur at this many times the level that nine in ten frequencies stay below, and more with few windows.
_LEAST_PEAK = 2
_PEAK_TAIL = 12
# In cycles a window. A peak this close to a known spur is what its fit has left.
_CLOSEST = 0.3
_NEWTON_STEPS = 3
# A spur is dominant at this many times the strong tones, which come after at least so many points of its own skirt.
_DOMINANT = 6
_SKIRT_POINTS = 6
# A spur that keeps less than this share of its energy outside the users' space cannot be told from them.
_LEAST_APART = 1e-3


class WithoutSpurs:
    """Some `windows` (S, K, T) with the `spurs` taken out, and what the users leave unexplained in them."""

    def __init__(self, windows: Array, separator: Separator, spurs: Array) -> None:
        self.spurs = spurs
        self.amplitudes: Array = np.zeros((*windows.shape[:2], 0))
        self.windows = windows
        if len(spurs):
            self._subtract(windows, separator)
        else:
            self.values = separator.analyse(windows)
            self.space = SignalSpace(separator, self.values)
            self.left = self.space.unexplained(windows, self.values)

    @cached_property
    def left_energies(self) -> Array:
        """(S,): of what is left in each slot."""
        return energies(self.left)

    def _subtract(self, windows: Array, separator: Separator) -> None:
        shapes = tone_shapes(self.spurs, windows.shape[2]).astype(np.complex64)
        # A strong spur would mislead the search for the users' delays.
        roughly = windows - (windows @ np.linalg.pinv(shapes)) @ shapes
        self.space = SignalSpace(separator, separator.analyse(roughly))
        left = self.space.unexplained(windows)
        self._apart = self._apart_from_users(shapes)
        self.amplitudes = left @ self._fitting()
        self.left = left - self.amplitudes @ self._apart
        self.windows = windows - self.amplitudes @ shapes
        self.values = separator.analyse(self.windows)

    def _apart_from_users(self, shapes: Array) -> Array:
        """(S, spurs, T): the part of each of `shapes` that no user could have made."""
        return self.space.unexplained(np.repeat(shapes[None].astype(np.complex64), len(self.windows), axis=0))

    def _fitting(self) -> Array:
        adjoint = self._apart.conj().swapaxes(1, 2)
        ridge = _LEAST_APART**2 * adjoint.shape[1] * np.eye(len(self.spurs))
        return adjoint @ np.linalg.inv(self._apart @ adjoint + ridge).astype(np.complex64)

    def outside(self, windows: Array) -> Array:
        """What neither the users nor the spurs explain of other `windows` of the same slots."""
        left = self.space.unexplained(windows)
        return left - (left @ self._fitting()) @ self._apart if len(self.spurs) else left

    def improved(self) -> Array:
        """The spurs' frequencies after one step of Newton's method."""
        length = self.windows.shape[2]
        slopes = self._apart_from_users(1j * (np.arange(length) - (length - 1) / 2) * tone_shapes(self.spurs, length))
        slopes -= (slopes @ self._fitting()) @ self._apart
        gradient = (self.amplitudes.conj() * (self.left @ slopes.conj().swapaxes(1, 2))).real.sum(axis=(0, 1))
        curvature = (power(self.amplitudes).sum(axis=1) * power(slopes).sum(axis=2)).sum(axis=0)
        largest = _CLOSEST * 2 * np.pi / length
        return self.spurs + np.clip(gradient / (curvature + TINY), -largest, largest)


def find_spurs(windows: Array, separator: Separator, dominant: Array | None = None) -> WithoutSpurs:
    """Add one spur at a time, each where the most is left unexplained.

    Tones leak while their offsets are rough. A search that starts from the `dominant` spurs adds only those
    that no such leak could be.
    """
    fit = WithoutSpurs(windows, separator, np.zeros(0) if dominant is None else dominant)
    least_power = 0.0
    if dominant is not None:
        tone_powers = power(fit.values).mean(axis=(1, 2))
        least_power = np.median(tone_powers, axis=1).max() / tone_powers.shape[1]
    while len(fit.spurs) < _MOST_SPURS and (spur := _highest_peak(fit, least_power)) is not None:
        fit = WithoutSpurs(windows, separator, np.append(fit.spurs, spur))
        for _ in range(_NEWTON_STEPS):
            fit = WithoutSpurs(windows, separator, fit.improved())
    return fit


def dominant_spurs(windows: Array, tones: int) -> Array:
    """Those that stand far above all the `tones` of a comb, and so show before anything is known of the users."""
    spurs = np.zeros(0)
    while len(spurs) < _MOST_SPURS:
        left = without_tones(windows, spurs).astype(np.complex64)
        spectrum = np.sort(power(scipy.fft.fft(left, 2 * left.shape[2])).mean(axis=(0, 1)))
        is_dominant = spectrum[-1] > _DOMINANT * spectrum[-max(tones, _SKIRT_POINTS)]
        more = find_tones(left, 1, spurs) if is_dominant else spurs[:0]
        if not len(more):
            break
        spurs = np.append(spurs, more)
    return spurs


def _highest_peak(fit: WithoutSpurs, least_power: float) -> float | None:
    slots, antennas, length = fit.left.shape
    size = _OVERSAMPLING * length
    spectrum = power(scipy.fft.fft(fit.left, size)).mean(axis=(0, 1))
    frequencies = 2 * np.pi * scipy.fft.fftfreq(size)
    distances = distance_to(frequencies, fit.spurs)
    peak = np.where(distances > _CLOSEST * 2 * np.pi / length, spectrum, 0).argmax()
    floor = np.quantile(spectrum, 0.9) + NEGLIGIBLE_RESIDUAL * length * power(fit.windows).mean() * length
    is_spur = spectrum[peak] > (_LEAST_PEAK + _PEAK_TAIL / (slots * antennas)) * floor
    return float(frequencies[peak]) if is_spur and spectrum[peak] > least_power * length**2 else None
