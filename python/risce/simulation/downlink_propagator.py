"""The downlink, sample by sample. The Downlink Air block and the virtual radio both get their samples from here."""

import math

import numpy as np
import scipy.fft

from risce._arrays import Array
from risce.link import Link
from risce.simulation.impairments.oscillators import Jitter, Rotation, fractional_delay_filters
from risce.simulation.resampling import resample

# Beside the link's seed, this gives the downlink random numbers of its own.
_STREAM = 4


class DownlinkPropagator:
    """K streams in, M out. Each user hears them with the oscillator and the clock that [faults] gives its uplink."""

    def __init__(self, link: Link, longest_burst: int) -> None:
        faults = link.settings.faults
        self._users = link.users
        self._rng = np.random.default_rng([link.settings.simulation.seed, _STREAM])
        self._echoes = np.zeros((link.users, 0), np.complex64)
        phases = self._rng.uniform(0, 2 * np.pi, link.users)
        # A user whose transmitter is too high in frequency has a receiver that is too, so it hears the opposite offset.
        steps = -2 * np.pi * np.array(faults.frequency_offsets or (0.0,) * link.users) / link.sample_rate
        self._rotation = Rotation(link, self._rng, phases, steps)
        self._jitter = Jitter(link, self._rng) if faults.phase_noise_deg else None
        self._clocks = _Clocks(link, longest_burst) if faults.clock_ppm or faults.timing_offsets else None

    def propagate(self, sent: Array, taps: Array, noise_var: float) -> Array:
        """(M, n), of `sent` (K, n) through the uplink's impulse response `taps` (L, K, M)."""
        return self._receive(_filtered(sent, taps.astype(np.complex64)), sent.shape[1], noise_var)

    def listen(self, count: int, noise_var: float) -> Array:
        """The same, while the base station is silent."""
        return self._receive(np.zeros((self._users, count), np.complex64), count, noise_var)

    def _receive(self, arriving: Array, count: int, noise_var: float) -> Array:
        """`arriving` may run on beyond `count` samples, with echoes that belong to the next call."""
        if (short := self._echoes.shape[1] - arriving.shape[1]) > 0:
            arriving = np.pad(arriving, ((0, 0), (0, short)))
        arriving[:, : self._echoes.shape[1]] += self._echoes
        self._echoes = arriving[:, count:]
        heard = np.ascontiguousarray(arriving[:, :count])
        if self._clocks:
            heard = self._clocks.sample(heard)
        self._turn(heard)
        noise = self._rng.standard_normal((self._users, 2 * count), np.float32)
        return heard + np.float32(np.sqrt(noise_var / 2)) * noise.view(np.complex64)

    def _turn(self, heard: Array) -> None:
        if not heard.any():
            self._rotation.skip(heard.shape[1])
            return
        self._rotation.apply(heard)
        if self._jitter:
            self._jitter.apply(heard)


class _Clocks:
    """Each user's sampling, whose delay slides. It slips back by whole samples in the silences, unnoticed."""

    def __init__(self, link: Link, longest_burst: int) -> None:
        faults = link.settings.faults
        self._filters, _ = fractional_delay_filters(link)
        self._slide = faults.clock_ppm * 1e-6
        self._room = math.ceil(abs(self._slide) * 2 * longest_burst)
        self._delays = self._room + np.array(faults.timing_offsets or (0.0,) * link.users) % 1
        self._recent = np.zeros((link.users, 2 * self._room + 2 + self._filters.shape[1]), np.complex64)

    def sample(self, arriving: Array) -> Array:
        count = arriving.shape[1]
        samples = np.hstack([self._recent, arriving])
        self._recent = samples[:, count:]
        delays = self._delays[:, None] + self._slide * np.arange(count + 1)
        self._delays = delays[:, -1]
        if not self._recent.any():
            self._delays = self._room + self._delays % 1
        if samples.any():
            resample(samples, np.clip(delays[:, :-1], 0, 2 * self._room + 1), self._filters, arriving)
        return arriving


def _filtered(sent: Array, taps: Array) -> Array:
    """(M, n + L - 1)"""
    if len(taps) == 1:
        return taps[0].T @ sent
    count = sent.shape[1] + len(taps) - 1
    length = scipy.fft.next_fast_len(count)
    spectra = np.einsum("kmf,kf->mf", scipy.fft.fft(np.moveaxis(taps, 0, -1), length), scipy.fft.fft(sent, length))
    return scipy.fft.ifft(spectra)[:, :count]
