"""The users' own oscillators and clocks."""

import numpy as np

from risce._arrays import Array
from risce.simulation.impairments.base import Impairment, Scene
from risce.simulation.rotation import turn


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
