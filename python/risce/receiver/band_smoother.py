"""From each user's own tones to the link's subcarriers, with most of the noise taken out on the way.

Each user's delay is unknowable, so its mean delay through the surface is set to zero. The path through the surface and
the part that no pattern changes each get a delay profile of their own, since a direct path is far stronger and earlier.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array, float_parts, power
from risce.estimation.base import EmptyFrameError, Estimator
from risce.estimation.delay_profile import DelayGrid, DelayProfile
from risce.link import Link
from risce.model.drops import Drop
from risce.model.estimate import Estimate
from risce.receiver.subcarriers import joined
from risce.sync.combs.kernels import energies, packed
from risce.sync.combs.separation import Separator, neighbour_products
from risce.waveform.combs import Combs

# Delays lie on a grid this much finer than the samples, so that a few neighbours can stand for any path between them.
_OVERSAMPLING = 2
# An antenna is out of step when its mean delay is off by over this many samples, and so many standard deviations.
_LEAST_SKEW = 0.6
_SKEW_DEVIATIONS = 4
# The window is looked at in so many parts for signs of delays that lie beyond it.
_PARTS = 5
# Noise alone can seem to put this share of one delay's noise there.
_CHANCE_ALIAS = 0.3
# The noise is known only to a few percent, so power beside it counts from this many times as much.
_NOISE_MARGIN = 1.15


class Spread(NamedTuple):
    """What the delay profile says. These are fields of `Findings`."""

    delay_spread: float
    beyond_guard: float
    beyond_reach: float
    skew: float


class Smoothed(NamedTuple):
    """A frame's slots at the subcarriers."""

    slots: Array
    """(S, F, K, M)"""
    noises: Array
    """(F,): of one value."""
    unseen_error: float
    """The NMSE of what the smoothing has missed. Check slots are smoothed too, and so cannot show it."""
    user_errors: Array
    """(M,): the NMSE that each user's profile and noise allow. A weak user's is mostly what the smoothing misses."""
    profile: Array
    """(delay_window, M): each user's share of its power at each whole delay."""
    spread: Spread


class BandSmoother:
    """Smooths one frame after another, and remembers the profiles."""

    def __init__(self, link: Link, combs: Combs) -> None:
        self._link = link
        self._combs = combs
        self._window = min(link.settings.delay_window, combs.period)
        grids = _grids(combs, self._window)
        self._delays = grids[0].delays
        self._is_at_the_ends = np.abs(self._delays) > (1 - 1 / _PARTS) * self._window / 2
        self._part_sums = np.array([part.sum(axis=0) for part in np.array_split(np.eye(len(self._delays)), _PARTS)])
        self._frequencies = 2 * np.pi * link.frequencies_hz / link.sample_rate
        self._varying = [DelayProfile(grid, self._frequencies) for grid in grids]
        self._steady = [DelayProfile(grid, self._frequencies) for grid in grids]

    def __call__(self, slots: Array, is_random: Array, noise: float, offsets: Array, active: Array) -> Smoothed:
        """`slots` (S, L, K, M) hold each user's tones, which lie `offsets` (M,) radians a sample from their places.

        The slots that are `is_random` (S,) are sound and under varied patterns, and the profiles are learned from them.
        """
        count, _, antennas, all_users = slots.shape
        users = np.flatnonzero(active)
        noises = noise * Separator(self._combs, offsets, users).noise_gains
        values = packed(slots.transpose(3, 0, 2, 1))[users]
        learned = int(np.count_nonzero(is_random))
        steady = (is_random / learned).astype(np.complex64) @ values.reshape(len(users), count, -1)
        steady = steady.reshape(len(users), antennas, -1)
        values -= steady[:, None]
        turns, skews = self._alignment(values.compress(is_random, axis=1), noises, users, offsets)
        if not np.isfinite(turns).all():  # This comes before the profiles, which would remember it.
            raise EmptyFrameError("the samples are too large to square; check the sample format", Drop.NAN)
        values *= turns[:, None]
        steady *= turns

        smoothed = np.zeros((all_users, count, antennas, len(self._frequencies)), np.complex64)
        powers = np.zeros((len(self._delays), all_users))
        user_errors = np.zeros(all_users)
        # The fit of two hops at each subcarrier keeps only this share of any error.
        kept = (antennas + len(users) - 1) / (antennas * len(users))
        parts = []
        outside = 0.0
        beyond = 0.0
        for row, user in enumerate(users):
            shift = self._combs.frequencies[user, 0] + offsets[user]
            profile = self._varying[user]
            changes = profile.grid.reduce(values[row].reshape(count * antennas, -1))
            random_changes = changes.compress(is_random.repeat(antennas), axis=0)
            profile.follow(random_changes, noises[row] * (1 - 1 / learned))
            through = profile.interpolation(shift, kept)
            parts.append(through)
            means = profile.grid.reduce(steady[row])
            self._steady[user].follow(means, noises[row] / learned)
            np.matmul(changes, through.weights, out=smoothed[user].reshape(len(changes), -1))
            smoothed[user] += means @ self._steady[user].interpolation(shift).weights

            powers[:, user] = profile.powers
            error = through.bias.mean() + through.noise.mean() * min(self._link.elements / learned, 1)
            aliased = max(self._aliased(profile.powers) - _CHANCE_ALIAS * noises[row] / values.shape[3], 0)
            beyond += aliased
            user_errors[user] = (kept * error + aliased) / (profile.powers.sum() + TINY)
            if changes.shape[1] < values.shape[3]:
                outside += _outside(values[row, is_random], random_changes, noises[row])
        signal = powers.sum() + outside + TINY
        spread = self._spread(powers.sum(axis=1) / signal, (outside + beyond) / signal, skews)
        return Smoothed(
            slots=smoothed.transpose(1, 3, 2, 0),
            noises=np.mean([part.noise for part in parts], axis=0) / (1 - 1 / learned),
            unseen_error=kept * sum(part.bias.mean() for part in parts) / signal + spread.beyond_reach,
            user_errors=user_errors,
            profile=self._by_sample(powers),
            spread=spread,
        )

    def _alignment(self, changes: Array, noises: Array, users: Array, offsets: Array) -> tuple[Array, Array]:
        """The turns (U, K, L) that take out each user's mean delay and each antenna's skew, and those skews."""
        combs = self._combs
        steps = combs.steps[users]
        products = neighbour_products(changes, steps).mean(axis=1, dtype=complex)
        per_turn = combs.period / (2 * np.pi)
        strongest = np.abs(products).sum(axis=0).argmax()
        relative = (products * np.exp(-1j * np.angle(products[:, [strongest]]))).sum(axis=0)
        lags = -np.angle(relative) * per_turn
        # An antenna's mean delay scatters with the elements' own delays, and with the noise.
        pairs = np.count_nonzero(np.diff(steps) == 1)
        parts = float_parts(changes)
        totals = np.einsum("uskl,uskl->k", parts, parts).astype(float) / changes[:, :, 0].size
        likeness = np.abs(relative) / (pairs * np.maximum(totals - noises.mean(), TINY) + TINY)
        from_channel = np.maximum(1 - likeness, 0) / self._link.elements
        from_noise = pairs * totals * noises.mean() / (changes.shape[1] * power(relative) + TINY)
        deviations = per_turn * np.sqrt(from_channel + from_noise)
        skews = np.where(np.abs(lags) > np.maximum(_LEAST_SKEW, _SKEW_DEVIATIONS * deviations), np.rint(lags), 0)
        mean_turns = np.angle(products @ np.exp(1j * skews / per_turn))
        frequencies = combs.frequencies[users] + offsets[users, None]
        angles = (skews - skews.min())[:, None] * frequencies[:, None]
        angles += ((skews.min() / per_turn - mean_turns)[:, None] * steps)[:, None]
        return np.exp(1j * angles).astype(np.complex64), skews

    def _spread(self, shares: Array, beyond_reach: float, skews: Array) -> Spread:
        settings = self._link.settings
        distances = np.abs(self._delays)
        beyond_guard = 2 * shares @ np.maximum(distances - settings.training.guard / 2, 0) / settings.pilot_length
        return Spread(float(np.sqrt(shares @ distances**2)), beyond_guard, beyond_reach, float(np.ptp(skews)))

    def _aliased(self, powers: Array) -> float:
        """The power that may have come from beyond the window.

        That is about as much as lies at its ends. And whatever fills even its emptiest part fills all the others too.
        """
        at_the_ends = powers @ self._is_at_the_ends
        in_emptiest_part = (self._part_sums @ powers).min()
        return float(max(at_the_ends, _PARTS * in_emptiest_part))

    def _by_sample(self, powers: Array) -> Array:
        whole = powers[::_OVERSAMPLING] + (powers[1::_OVERSAMPLING] + np.roll(powers[1::_OVERSAMPLING], 1, axis=0)) / 2
        profile = np.zeros((self._link.settings.delay_window, powers.shape[1]))
        first = len(profile) // 2 - self._window // 2
        profile[first : first + self._window] = whole / (whole.sum(axis=0) + TINY)
        return profile


@lru_cache(maxsize=4)
def _grids(combs: Combs, window: int) -> list[DelayGrid]:
    delays = np.arange(_OVERSAMPLING * window) / _OVERSAMPLING - window // 2
    return [DelayGrid(2 * np.pi * steps / combs.period, delays) for steps in combs.steps]


def estimate_band(link: Link, estimator: Estimator, tones: Array, noise: float) -> Estimate:
    """From the training slots (P, L, K, M) of one frame, in which every user is heard at its nominal frequency."""
    assert link.combs is not None
    smoother = BandSmoother(link, link.combs)
    smoothed = smoother(tones, np.ones(len(tones), bool), noise, np.zeros(link.users), np.ones(link.users, bool))
    parts = zip(smoothed.slots.swapaxes(0, 1), smoothed.noises, strict=True)
    estimate = joined([estimator(z, noise_var=own_noise) for z, own_noise in parts])
    estimate.predicted_nmse += smoothed.unseen_error
    return estimate


def _outside(rows: Array, reduced: Array, noise: float) -> float:
    """The power of a tone that lies at delays outside the window, beyond doubt."""
    tones = rows.shape[-1]
    left = float(energies(rows).sum() - energies(reduced).sum()) / len(reduced)
    return max(left - _NOISE_MARGIN * noise * (tones - reduced.shape[1]), 0) / tones
