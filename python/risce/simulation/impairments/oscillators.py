"""The users' own oscillators and clocks."""

from functools import partial

import numpy as np

from risce._arrays import Array
from risce.simulation.impairments.base import Impairment, Scene
from risce.simulation.rotation import turn

# Phase noise forgets itself to 1/e in this many samples: well within a pilot, so that no receiver can track it.
_PHASE_NOISE_SAMPLES = 8


class Oscillators(Impairment):
    """Each user's delay, frequency offset and drift. A pilot is one tone, so to delay or resample it is to turn it."""

    keys = "timing_offsets", "frequency_offsets", "phase_drift_deg", "clock_ppm"

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene, rng)
        link = self.link
        tones = 2 * np.pi * link.tone_bins / link.settings.pilot_length
        offsets = 2 * np.pi * np.array(self.faults.frequency_offsets or 0.0) / link.sample_rate
        self._phases = -tones * np.array(self.faults.timing_offsets or 0.0)
        self._steps = offsets + tones * self.faults.clock_ppm * 1e-6
        self._walk = np.radians(self.faults.phase_drift_deg) / np.sqrt(link.frame_length)

    def at_users(self, sent: Array, time: int) -> None:
        shape = sent.shape[::-1]
        walk = self._walk * self.rng.standard_normal(shape) if self._walk else np.zeros(shape)
        turn(sent, self._phases, self._steps, walk)


class PhaseNoise(Impairment):
    """Each user's phase jitters about its mean: white noise through a filter with one pole."""

    keys = ("phase_noise_deg",)

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        from scipy.signal import lfilter  # slow to import, so only links with this fault wait for it

        super().__init__(scene, rng)
        rms = np.radians(self.faults.phase_noise_deg)
        kept = np.exp(-1 / _PHASE_NOISE_SAMPLES)
        self._filter = partial(lfilter, [rms * np.sqrt(1 - kept**2)], [1, -kept], axis=0)
        # A state of the steady variance gives the first samples their full noise too.
        self._state = kept * rms * rng.standard_normal((1, self.link.users))

    def at_users(self, sent: Array, time: int) -> None:
        white = self.rng.standard_normal(sent.shape[::-1])
        phases, self._state = self._filter(white, zi=self._state)
        sent *= np.exp(1j * phases.T)
