"""A user's view of its own precoded channel, from the known symbols of one burst and from its pilots."""

from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array, power
from risce.modem.grid import Grid

# Keeps a burst with no noise at a finite SINR, of 60 dB.
_LEAST_NOISE_SHARE = 1e-6
# A subcarrier's own noise is known only roughly, so it counts only where it is this many times the mean, as at a spur.
_OUTSTANDING_NOISE = 2.5
# The pilots' phase is averaged over one of these numbers of symbols on each side.
_PHASE_REACHES = np.array([1, 3, 8, 24, 200])
# The clocks of radios differ by about this much. It keeps a short burst's noisy pilots from claiming more.
_USUAL_CLOCK_ERROR = 50e-6


class Response(NamedTuple):
    """What a burst's known symbols show."""

    gains: Array  # (carriers,), at the symbol `middle`
    noise: Array  # (carriers,), with the interference
    turn: float  # from one symbol to the next, in radians
    middle: float

    @property
    def sinrs(self) -> Array:
        return power(self.gains) / self.noise


class Equalizer:
    """Smooths the channel across the subcarriers, and the phase across the symbols, as far as the burst allows."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        delays = np.linspace(-grid.prefix, grid.prefix, 8 * grid.prefix + 1)
        echoes = np.exp(-2j * np.pi * np.outer(delays, grid.bins) / grid.size)
        self._delay_turns = echoes.conj().astype(np.complex64)
        # The responses of delays near zero, in an order that reaches further and further from it.
        nearness = np.exp(-np.abs(delays) / (grid.prefix / 8))
        self._shapes = np.linalg.svd(nearness[:, None] * echoes)[2].astype(np.complex64)

    def response(self, received: Array, known: Array) -> Response:
        """From a burst's first symbols (symbols, carriers), whose `known` points have a magnitude of 1."""
        views = received * known.conj()
        turn = _turn_between(views)
        middle = (len(views) - 1) / 2
        views = views * np.exp(-1j * turn * (np.arange(len(views)) - middle))[:, None]
        mean = views.mean(axis=0)
        noise = power(views - mean).sum(axis=0) / (len(views) - 1)
        usual = max(noise.mean(), _LEAST_NOISE_SHARE * power(mean).mean(), float(np.finfo(np.float32).tiny))
        gains = self._smoothed(mean, usual / len(views))
        return Response(gains, np.where(noise > _OUTSTANDING_NOISE * usual, noise, usual), turn, middle)

    def _smoothed(self, gains: Array, noise: float) -> Array:
        """Keep the shapes that hold more of the channel than of the noise, which is Mallows's rule."""
        centring = self._delay_turns[np.abs(self._delay_turns @ gains).argmax()]
        weights = self._shapes.conj() @ (gains * centring)
        kept = int(np.cumsum(power(weights) - 2 * noise).argmax()) + 1
        return weights[:kept] @ self._shapes[:kept] * centring.conj()

    def equalized(self, received: Array, response: Response, pilot_points: Array) -> Array:
        """The data points of `received` (symbols, carriers). Its `pilot_points` (symbols, pilots) give the phase."""
        grid = self._grid
        times = np.arange(len(received)) - response.middle
        expected = response.gains[grid.pilots] * pilot_points
        views = received[:, grid.pilots] * expected.conj() / response.noise[grid.pilots]
        views *= np.exp(-1j * response.turn * times)[:, None]
        reach = np.outer(times, grid.bins[grid.pilots])
        # Neighbouring pilots give the slide without the phase, which they would hide once they have drifted apart.
        neighbours = views[:, 1:] * views[:, :-1].conj()
        magnitudes = np.maximum(np.abs(views[:, 1:]) + np.abs(views[:, :-1]), TINY)
        slide = self._slide(neighbours / magnitudes, np.diff(reach))
        views *= np.exp(-1j * slide * reach)
        phases = _smoothed_phases(views.sum(axis=1))
        slide = self._slide(views * np.exp(-1j * phases)[:, None], reach, slide)
        angles = np.outer(slide * times, grid.bins[grid.data]) + (response.turn * times + phases)[:, None]
        angles = angles.astype(np.float32)
        inverse = response.gains.conj() / np.maximum(power(response.gains), _LEAST_NOISE_SHARE * response.noise)
        return received[:, grid.data] * inverse[grid.data].astype(np.complex64) * (np.cos(angles) - 1j * np.sin(angles))

    def _slide(self, views: Array, reach: Array, removed: float = 0.0) -> float:
        """The user's clock slides against the base station's, which turns each of `views` by slide * `reach`.

        A view's magnitude is its SINR, which is half the inverse of its phase's variance.
        """
        usual = 2 * np.pi * _USUAL_CLOCK_ERROR * self._grid.symbol_samples / self._grid.size
        weighted = np.abs(views) * reach
        angles = np.angle(views) + removed * reach
        return float((weighted * angles).sum() / ((weighted * reach).sum() + 0.5 / usual**2))


def _turn_between(views: Array) -> float:
    """The turn from each row to the next: roughly from neighbours, and then finely from rows half the span apart."""
    rough = float(np.angle(np.vdot(views[:-1], views[1:])))
    lag = (len(views) + 1) // 2
    return rough + float(np.angle(np.vdot(views[:-lag], views[lag:]) * np.exp(-1j * rough * lag))) / lag


def _smoothed_phases(pilots: Array) -> Array:
    """Each symbol's phase: a steady turn, and then the moving mean that best foretells each symbol without it."""
    times = np.arange(len(pilots))
    turn = _turn_between(pilots) if len(pilots) > 1 else 0.0
    pilots = pilots * np.exp(-1j * turn * times)
    totals = np.concatenate([[0], np.cumsum(pilots)])
    firsts = np.maximum(times - _PHASE_REACHES[:, None], 0)
    ends = np.minimum(times + _PHASE_REACHES[:, None] + 1, len(pilots))
    sums = totals[ends] - totals[firsts]
    agreement = (pilots * np.exp(-1j * np.angle(sums - pilots))).real.sum(axis=1)
    return np.angle(sums[agreement.argmax()]) + turn * times
