"""Each user's frequency offset, from windows that need not follow one another."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d

from risce._arrays import TINY, Array, power
from risce.sync.combs.spurs import WithoutSpurs
from risce.sync.despreading import HEARD_DEVIATIONS
from risce.sync.slot_map import COMMON_OFFSET, OWN_OFFSET, OWN_SHARE
from risce.waveform.combs import Combs

_OVERSAMPLING = 8
# A spur would outweigh all the tones, so no frequency counts for more than this many times the strong ones.
_MOST_OVER_STRONG = 2
# A wrong code explains this many of a comb's tones, in power, in fewer than one try of a hundred thousand.
_BY_CHANCE = 12
# This share of the users' plain scores picks one among common offsets that reach the same peaks.
_CENTRING = 0.03
# Short combs have too little code to tell one reading from another, so up to so many that score this well are kept.
_MOST_RIVALS = 3
_LEAST_RIVAL = 0.7
# In cycles a window. A larger step of the fit could jump to another comb.
_LARGEST_STEP = 0.25


class Located(NamedTuple):
    """Where the users' combs lie, to about a tenth of a bin."""

    offsets: Array
    score: float
    are_certain: Array
    """(M,): whether each user's own code shows."""


def own_reach(combs: Combs) -> float:
    """How far a user may be from the common offset, in radians per sample, whatever the others do."""
    residues = np.sort(combs.bins[:, 0] % combs.spacing)
    nearest = np.diff(residues, append=residues[0] + combs.spacing).min()
    return float(2 * np.pi * min(OWN_SHARE * nearest / combs.length, OWN_OFFSET))


def locate(windows: Array, starts: Array, combs: Combs, expected: Array) -> list[Located]:
    """Look for each user's code in `windows` (S, K, T). Returns the readings worth trying, if anybody is heard.

    A channel changes little from one tone to the next, so the products of neighbouring tones show the code.
    """
    size = _OVERSAMPLING * combs.length
    spectra = scipy.fft.fft(windows.reshape(-1, combs.length), size)
    # From one window to the next, a tone gains on the one below it.
    turns = np.exp(-2j * np.pi * (starts % combs.period) / combs.period).repeat(windows.shape[1]) / len(spectra)
    products = turns @ (np.roll(spectra, -_OVERSAMPLING * combs.spacing, axis=1) * spectra.conj())
    strong = np.quantile(np.abs(products), 1 - combs.bins.shape[1] / combs.length / 2)
    products /= np.maximum(np.abs(products) / (_MOST_OVER_STRONG * strong + TINY), 1)

    is_neighbour = np.diff(combs.steps) == 1
    pairs = is_neighbour.sum(axis=1)
    templates = np.zeros((len(combs.bins), size), complex)
    code_products = is_neighbour * combs.codes[:, 1:] * combs.codes[:, :-1].conj()
    np.put_along_axis(templates, _OVERSAMPLING * combs.bins[:, :-1], code_products, axis=1)
    offsets = 2 * np.pi * scipy.fft.fftfreq(size)
    scores = np.abs(_correlate(products, templates))
    coherent_tones = scores**2 / (_correlate(power(products), np.abs(templates)).real.clip(0) + TINY)

    is_peak = scores == maximum_filter1d(scores, 3, axis=1, mode="wrap")
    is_within_reach = np.abs(offsets) <= 2 * np.pi * (COMMON_OFFSET + OWN_OFFSET)
    coherent_tones *= is_within_reach
    are_certain = coherent_tones.max(axis=1) > _BY_CHANCE
    noises = np.median(power(spectra).mean(axis=0)) * np.sqrt(pairs / len(spectra))
    commons = _common_offsets(scores, offsets, float(np.median(expected)), combs)
    if are_certain.any():
        commons = commons[:1]
    readings = []
    for common in commons:
        is_near = is_peak & (np.abs(offsets - common) <= own_reach(combs))
        # Beside a strong neighbour the plain score can peak in the wrong place, so a code that shows clearly decides.
        places = np.where(are_certain, coherent_tones.argmax(axis=1), (is_near * scores).argmax(axis=1))
        is_found = are_certain | is_near.any(axis=1)
        found_scores = is_found * scores[np.arange(len(places)), places]
        if (found_scores > HEARD_DEVIATIONS * noises).any():
            own_offsets = np.where(is_found, offsets[places], common)
            readings.append(Located(own_offsets, float(found_scores.sum()), are_certain))
    return readings


def _correlate(values: Array, templates: Array) -> Array:
    return scipy.fft.ifft(scipy.fft.fft(values) * scipy.fft.fft(templates).conj())


def _common_offsets(scores: Array, offsets: Array, expected: float, combs: Combs) -> list[float]:
    """The offsets around which the users score well together, best first, and the `expected` one."""
    reach = own_reach(combs)
    width = 2 * int(reach / offsets[1]) + 1
    # The plain sum puts the common offset among the users' own, and not at the edge of their reach.
    totals = (maximum_filter1d(scores, width, axis=1, mode="wrap") + _CENTRING * scores).sum(axis=0)
    totals *= np.abs(offsets) <= 2 * np.pi * COMMON_OFFSET
    least = _LEAST_RIVAL * totals.max()
    found: list[float] = []
    while len(found) < _MOST_RIVALS and totals.max() > least:
        found.append(float(offsets[totals.argmax()]))
        totals[np.abs(offsets - found[-1]) <= 2 * reach] = 0
    return [*found, expected]


def newton_step(fit: WithoutSpurs) -> tuple[Array, Array]:
    """How far the offsets of the fit's users should rise, and the standard deviation of that.

    At a wrong frequency a comb leaks into its neighbours and its own empty bins, which no channel explains.
    """
    space = fit.space
    separator = space.separator
    length = separator.combs.length
    ramp = (1j * (np.arange(length) - (length - 1) / 2)).astype(np.complex64)
    near = space.near_part(fit.values)
    alone = np.eye(len(near), dtype=np.float32)[:, :, None, None, None]
    slopes = np.array([space.unexplained(ramp * separator.synthesise(near * each)).ravel() for each in alone], complex)
    curvature = (slopes.conj() @ slopes.T).real
    # Scaling keeps a weak user's step from being lost beside a strong one's.
    scale = np.sqrt(curvature.diagonal()) + TINY
    inverse = np.linalg.pinv(curvature / np.outer(scale, scale)) / np.outer(scale, scale)
    step = inverse @ (slopes.conj() @ fit.left.ravel()).real
    noise = power(fit.left).mean() * length / space.spare
    largest = _LARGEST_STEP * 2 * np.pi / length
    return np.clip(step, -largest, largest), np.sqrt(noise * inverse.diagonal() / 2)
