"""Reciprocity calibration: the base station's antennas sound each other.

Antenna i hears antenna j as y[i, j] = r[i] h[i, j] t[j], with receive chain r, transmit chain t and a
symmetric h. So c = t / r, which is each antenna's downlink over its uplink, obeys c[i] y[i, j] = c[j] y[j, i].
One factor common to all antennas stays unknown, and no precoder needs it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array, power
from risce._errors import RisceError
from risce._words import counted

# An error of this angle leaks about -26 dB of each antenna's signal into a precoder's nulls.
TOLERATED_ERROR_DEG = 3.0
# The samples for which one antenna sends before the next takes over.
_TURN = 4096
# The scatter between this many rounds gives the error.
_ROUNDS = 4
# Left out at each end of a turn, for the radio's filters and their delay.
_MARGIN = 256
# A sample this near to full scale may have been clipped.
_CLIPPING = 0.95
# A ratio 60 dB below the others belongs to an antenna that is not connected.
_LEAST_RATIO = 1e-3
# Keeps a ratio of zero out of divisions and logarithms.
_NEARLY_ZERO = 1e-30


class Calibration(NamedTuple):
    """Each antenna's downlink over its uplink, and how well that is known."""

    ratios: Array
    """(K,), with a mean power of 1 and a real first entry."""
    error_deg: float
    """The standard error of the worst antenna, from the scatter between rounds."""


def reciprocity_ratios(heard: Array) -> Array:
    """The c of unit mean power that minimises the sum of |c[i] y[i, j] - c[j] y[j, i]|^2, from y = `heard`."""
    heard = heard * (1 - np.eye(len(heard)))
    quadratic_form = np.diag(power(heard).sum(axis=1)) - heard.conj() * heard.T
    _, vectors = np.linalg.eigh(quadratic_form)
    ratios = vectors[:, 0]
    return ratios * np.exp(-1j * np.angle(ratios[0])) * np.sqrt(len(heard))


def difference_deg(ratios: Array, others: Array) -> float:
    """The largest relative difference of any antenna, common factor aside, as an angle."""
    quotients = others / np.where(ratios, ratios, _NEARLY_ZERO)
    common = quotients.mean() or 1
    differences = np.abs(np.log(quotients / common + _NEARLY_ZERO))
    return float(np.degrees(min(differences.max(), np.pi)))


class Sounding:
    """A tone from each antenna in turn. Each round goes there and back, which cancels a steady drift of phase."""

    def __init__(self, antennas: int, cycles_per_sample: float) -> None:
        if antennas < 2:
            raise RisceError("one antenna needs no calibration; remove radio.calibration")
        self._antennas = antennas
        there = np.arange(antennas)
        self._order = np.tile(np.concatenate([there, there[::-1]]), _ROUNDS)
        self._tone = np.exp(2j * np.pi * cycles_per_sample * np.arange(_TURN))
        self.samples = len(self._order) * _TURN

    def waveform(self, antenna: int) -> Array:
        """What one antenna sends, at unit amplitude."""
        return np.outer(self._order == antenna, self._tone).astype(np.complex64).ravel()

    def solve(self, received: Array) -> Calibration:
        """From the samples (K, `samples`) that were received meanwhile."""
        antennas = self._antennas
        turns = received.reshape(antennas, -1, _TURN)[..., _MARGIN:-_MARGIN]
        listening = np.arange(antennas)[:, None] != self._order
        peaks = np.maximum(np.abs(turns.real), np.abs(turns.imag)).max(axis=2)
        if not (peaks[listening] < _CLIPPING).all():
            raise RisceError("the antennas overload each other's receivers; lower radio.downlink_gain or radio.rx_gain")
        # The taper keeps the users' pilots and the radio's DC out.
        values = turns @ (np.hanning(turns.shape[2]) * self._tone[_MARGIN:-_MARGIN].conj())
        there, back = values.reshape(antennas, _ROUNDS, 2, antennas).transpose(2, 1, 0, 3)
        rounds = there + back[..., ::-1]
        ratios = reciprocity_ratios(rounds.mean(axis=0))
        scatter = [difference_deg(ratios, reciprocity_ratios(heard)) for heard in rounds]
        error = float(np.sqrt(np.mean(np.square(scatter)) / (_ROUNDS - 1)))
        if not error < TOLERATED_ERROR_DEG or np.abs(ratios).min() < _LEAST_RATIO:
            raise RisceError(
                "the antennas hear each other too faintly or unsteadily to calibrate; check that each is wired to "
                "both its transmit and its receive port, keep the room still, and raise radio.downlink_gain"
            )
        return Calibration(ratios, error)


def checked_calibration(ratios: ArrayLike | None, antennas: int) -> Array:
    """Each antenna's downlink channel over its uplink channel, (K,). None stands for chains that are all alike."""
    checked = np.ones(antennas) if ratios is None else complex_array("calibration", ratios, "antennas")
    if len(checked) != antennas:
        raise RisceError(f"the calibration is for {counted(len(checked), 'antenna')}, not {antennas}; calibrate again")
    return checked
