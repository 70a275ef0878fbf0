"""Following what moves in the room.

A reflection that bypasses the surface adds a slow change to each antenna's channel, whatever the pattern. The
reference slots show that change, a Gaussian process fills it in between them, and it is subtracted.
"""

from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array, power
from risce.sync.demodulation import Demodulated
from risce.sync.inspection import Inspected
from risce.sync.shapes import SYNC_PLUS, SlotMap

# The times over which the change may stay alike, in intervals between references. A step fits none of them.
_TIME_SCALES = 2.0 * np.sqrt(2) ** np.arange(11)
# The change's power over that of the references' own noise.
_STRENGTHS = 4.0 ** np.arange(-1, 13)
# Fewer sound references than this cannot tell a smooth change from noise.
_LEAST_REFERENCES = 4
# A smooth change leaves at most this many times the noise in the references, and this share of the surface's power.
_LEFT_NOISE = 3
_LEFT_SURFACE = 0.01
# A moving reflection changes phase and size alike. Phase that strays this many times more is the oscillator's.
_DRIFT_DOMINANCE = 100
# The slow change across the sync slots is a polynomial of this degree.
_SYNC_DEGREE = 4
# The sync slots' frequency is fitted so many times, each from the one before.
_FREQUENCY_STEPS = 3
# The phase from one frame to the next gives the frequency, if the sync slots alone agree within so many deviations.
_AGREEING_DEVIATIONS = 4
# Faint sync slots may turn the training by more than this many radians RMS, and then the references do better.
_LARGEST_SYNC_ERROR = 0.15
# Something that has moved is taken to go on for so many frames, since in some it changes the phase alone.
_LINGERING_FRAMES = 32


class _Sync(NamedTuple):
    """What one user's sync slots showed of the path through the surface."""

    time: float
    values: Array
    """(K,), with the oscillator's phase at that time."""
    offset: float


class Motion:
    """Takes the slow change out of one frame after another."""

    def __init__(self) -> None:
        self._frames_left = 0
        self._syncs: dict[int, _Sync] = {}

    @property
    def is_lingering(self) -> bool:
        return self._frames_left > 0

    def remove(self, frame: Demodulated, inspected: Inspected, slots: SlotMap) -> tuple[Demodulated, float]:
        """Returns the frame as a still room would give it, and the largest change's power over the surface's."""
        self._frames_left -= 1
        is_sound = frame.fitted.excess == 0
        references = slots.repeats[slots.sync_slots :]
        references = references[is_sound[references]]
        if len(references) < _LEAST_REFERENCES:
            return frame, 0.0
        smoother = _Smoother(frame.times, references)
        noise = frame.fitted.noise * frame.fitted.noise_gain or inspected.noise
        z = frame.z.copy()
        offsets = frame.offsets.copy()
        largest = 0.0
        for user in np.flatnonzero(inspected.active):
            values, offset = self._without_oscillator(frame, inspected, slots, references, user)
            change, left = smoother.fit(values[references], noise)
            if slots.sync_slots:
                # No reference lies among the sync slots, but their own steady part shows the change.
                steady = _fit_sync(values, frame.times, slots, is_sound).change
                change[: slots.sync_slots] = steady - steady[-1] + change[slots.sync_slots]
            change -= change[slots.varied].mean(axis=0)
            values -= change
            surface = values[slots.varied[is_sound[slots.varied]]].var(axis=0).mean()
            if left < _LEFT_NOISE * noise + _LEFT_SURFACE * surface:
                z[:, :, user] = values
                offsets[user] = offset
                largest = max(largest, power(change[slots.varied]).mean() / (surface + TINY))
        if inspected.quality.motion and largest:
            self._frames_left = _LINGERING_FRAMES
        return frame._replace(z=z, offsets=offsets), largest

    def _without_oscillator(
        self, frame: Demodulated, inspected: Inspected, slots: SlotMap, references: Array, user: int
    ) -> tuple[Array, float]:
        """One user's values (S, K) with its oscillator's phase taken out, and its frequency offset.

        Motion turns the references too, so they give a false frequency. The sync slots' alternating part has come
        through the surface, and gives the true one.
        """
        by_references = inspected.z[:, :, user].astype(complex), frame.offsets[user]
        if not slots.sync_slots:
            return by_references
        values = frame.z[:, :, user].astype(complex)
        times = frame.times - frame.times[slots.varied].mean()
        error = 0.0
        for _ in range(_FREQUENCY_STEPS):
            fit = _fit_sync(values * np.exp(-1j * error * times)[:, None], times, slots, frame.fitted.excess == 0)
            error += fit.frequency
        offset = frame.offsets[user] + error
        middle = (times[0] + times[slots.sync_slots - 1]) / 2
        turn = np.exp(1j * (offset - fit.frequency) * middle)
        sync = _Sync(frame.start + middle - times[0], fit.alternating * turn, offset)
        sync, surprise = self._joined_to_earlier(user, sync, fit.deviation)
        if np.isinf(surprise) and fit.deviation * times[slots.varied].std() > _LARGEST_SYNC_ERROR:
            return by_references
        values *= np.exp(-1j * (sync.offset - frame.offsets[user]) * times)[:, None]
        return by_references if _is_drift(values[references], surprise) else (values, sync.offset)

    def _joined_to_earlier(self, user: int, sync: _Sync, deviation: float) -> tuple[_Sync, float]:
        """Refine the offset by the phase since the frame before. Also returns by how much that phase was unforeseen."""
        surprise = np.inf
        if earlier := self._syncs.get(user):
            elapsed = sync.time - earlier.time
            turn = earlier.values.conj() @ sync.values
            slip = np.angle(turn * np.exp(-1j * sync.offset * elapsed))
            if abs(slip) < _AGREEING_DEVIATIONS * deviation * elapsed < np.pi:
                sync = sync._replace(offset=sync.offset + slip / elapsed)
                surprise = abs(sync.offset - earlier.offset) * elapsed
        self._syncs[user] = sync
        return sync, surprise


class _SyncFit(NamedTuple):
    """The sync slots as a slow change, and a part that alternates with their sequence."""

    change: Array
    alternating: Array
    frequency: float
    """Of the alternating part."""
    deviation: float


def _fit_sync(values: Array, times: Array, slots: SlotMap, is_sound: Array) -> _SyncFit:
    count = slots.sync_slots
    half = (times[count - 1] - times[0]) / 2
    levers = (times[:count] - times[0]) / half - 1
    signs = np.where(slots.groups[:count] == SYNC_PLUS, 1.0, -1.0)
    basis = np.column_stack([signs, signs * levers, np.vander(levers, _SYNC_DEGREE + 1)])
    sound = basis[is_sound[:count]]
    seen = values[:count][is_sound[:count]]
    inverse = np.linalg.pinv(sound.T @ sound)
    weights = inverse @ (sound.T @ seen)
    noise = power(seen - sound @ weights).sum() / (max(len(sound) - basis.shape[1], 1) * values.shape[1])
    strength = power(weights[0]).sum() + TINY
    turn = np.arctan((weights[0].conj() @ weights[1]).imag / strength)
    deviation = np.sqrt(noise * inverse[1, 1] / (2 * strength)) / half
    return _SyncFit(basis[:, 2:] @ weights[2:], weights[0], turn / half, deviation)


def _is_drift(references: Array, surprise: float) -> bool:
    """Whether `references` (R, K) differ in phase far more than in any other way, and by no more than the oscillator
    has strayed since the frame before, which is `surprise`."""
    turns = np.exp(-1j * np.angle(references @ references[0].conj()))
    apart_from_phase = (references * turns[:, None]).var(axis=0).sum()
    in_phase = references.var(axis=0).sum() - apart_from_phase
    if in_phase > surprise**2 * power(references).mean(axis=0).sum():
        return False
    return bool(in_phase > _DRIFT_DOMINANCE * apart_from_phase / (2 * references.shape[1] - 1))


class _Smoother:
    """Gaussian-process regression from the references to every slot, with the likeliest time scale and strength."""

    def __init__(self, times: Array, references: Array) -> None:
        self._distances = (times[:, None] - times[references]) / np.diff(times[references]).mean()
        covariances = np.exp(-0.5 * (self._distances[references] / _TIME_SCALES[:, None, None]) ** 2)
        # The mean is the channel itself, so the likelihood is that of the rest.
        count = len(references)
        centring = np.eye(count) - 1 / count
        values, self._vectors = np.linalg.eigh(centring @ covariances @ centring)
        self._spreads = 1 + _STRENGTHS[:, None, None] * np.maximum(values, 0)

    def fit(self, values: Array, noise: float) -> tuple[Array, float]:
        """The change (S, K) that the references' `values` (R, K) show, and the noise that they have beside it."""
        count = len(values)
        parts = self._vectors.transpose(0, 2, 1) @ (values - values.mean(axis=0))
        sizes = (power(parts).mean(axis=2) / self._spreads).sum(axis=2)
        noises = np.maximum(sizes / (count - 1), noise + TINY)
        costs = np.log(self._spreads).sum(axis=2) + (count - 1) * np.log(noises) + sizes / noises
        strength, scale = np.unravel_index(costs.argmin(), costs.shape)
        weights = self._vectors[scale] @ (parts[scale] / self._spreads[strength, scale, :, None])
        covariance = _STRENGTHS[strength] * np.exp(-0.5 * (self._distances / _TIME_SCALES[scale]) ** 2)
        change = covariance @ (weights - weights.mean(axis=0))
        return change, noises[strength, scale]
