"""The users' own oscillators and clocks."""

from functools import partial

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.simulation.impairments.base import Impairment, Scene
from risce.simulation.interpolation import Interpolator
from risce.simulation.resampling import resample
from risce.simulation.rotation import turn
from risce.waveform.pilots import repeated

# Phase noise forgets itself to 1/e in this many samples: well within a pilot, so that no receiver can track it.
_PHASE_NOISE_SAMPLES = 8
# Filters are designed for this many fractions of a sample. Interpolating between them errs by less than -80 dB.
_FRACTIONS = 128


def fractional_delay_filters(link: Link) -> tuple[Array, int]:
    """The filters for `resample`, and the whole samples by which they all delay."""
    interpolator = Interpolator(link, 0, 1)
    fractions = np.linspace(0, 1, _FRACTIONS + 1)
    responses = np.exp(-2j * np.pi * np.outer(fractions, interpolator.frequencies))
    return (responses @ interpolator.design()).real.astype(np.float32), interpolator.ahead


class SampleClocks(Impairment):
    """Each user's delay on a wideband link, which slides as the receiver's clock runs off.

    A stream can be neither early nor ever later, so the delay is kept in range by whole pilots, which changes no pilot.
    """

    keys = "timing_offsets", "clock_ppm"

    @classmethod
    def suits(cls, link: Link) -> bool:
        return link.combs is not None

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene, rng)
        link = self.link
        self._filters, own_delay = fractional_delay_filters(link)
        offsets = np.array(self.faults.timing_offsets or (0.0,) * link.users)
        self._delays = offsets[:, None] - own_delay
        self._recent: Array | None = None

    def at_users(self, sent: Array, time: int) -> None:
        period = self.link.settings.pilot_length
        count = sent.shape[1]
        if self._recent is None:
            kept = period + self._filters.shape[1]
            self._recent = repeated(self.link.pilots, time - kept, kept)
        samples = np.hstack([self._recent, sent])
        self._recent = samples[:, count:]
        gained = self.faults.clock_ppm * 1e-6 * np.arange(time, time + count)
        resample(samples, (self._delays - gained) % period, self._filters, sent)


class Rotation:
    """Each user's phase, which begins at `phases` (M,), turns by `steps` (M,) a sample, and drifts at random."""

    def __init__(self, link: Link, rng: np.random.Generator, phases: Array, steps: Array) -> None:
        self._rng = rng
        self._phases = phases
        self._steps = steps
        self._walk = np.radians(link.settings.faults.phase_drift_deg) / np.sqrt(link.frame_length)

    def skip(self, count: int) -> None:
        """Let `count` samples pass without drift."""
        self._phases += self._steps * count

    def apply(self, samples: Array) -> None:
        shape = samples.shape[::-1]
        walk = self._walk * self._rng.standard_normal(shape) if self._walk else np.zeros(shape)
        turn(samples, self._phases, self._steps, walk)


class Oscillators(Impairment):
    """Each user's frequency offset and drift. To delay or resample a pilot of one tone is also just to turn it."""

    keys = "timing_offsets", "frequency_offsets", "phase_drift_deg", "clock_ppm"

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene, rng)
        link = self.link
        bins = np.zeros(link.users) if SampleClocks.suits(link) else link.tone_bins
        tones = 2 * np.pi * bins / link.settings.pilot_length
        offsets = 2 * np.pi * np.array(self.faults.frequency_offsets or 0.0) / link.sample_rate
        phases = -tones * np.array(self.faults.timing_offsets or 0.0)
        steps = offsets + tones * self.faults.clock_ppm * 1e-6
        self._rotation = Rotation(link, rng, phases, steps)

    def at_users(self, sent: Array, time: int) -> None:
        if time < 0:
            self._rotation.skip(time)  # the phases count from sample 0
        self._rotation.apply(sent)


class Jitter:
    """Each user's phase about its mean: white noise through a filter with one pole."""

    def __init__(self, link: Link, rng: np.random.Generator) -> None:
        from scipy.signal import lfilter  # slow to import, so only links with this fault wait for it

        self._rng = rng
        rms = np.radians(link.settings.faults.phase_noise_deg)
        kept = np.exp(-1 / _PHASE_NOISE_SAMPLES)
        self._filter = partial(lfilter, [rms * np.sqrt(1 - kept**2)], [1, -kept], axis=0)
        # A state of the steady variance gives the first samples their full noise too.
        self._state = kept * rms * rng.standard_normal((1, link.users))

    def apply(self, samples: Array) -> None:
        white = self._rng.standard_normal(samples.shape[::-1])
        phases, self._state = self._filter(white, zi=self._state)
        samples *= np.exp(1j * phases.T)


class PhaseNoise(Impairment):
    """Each user's phase jitters."""

    keys = ("phase_noise_deg",)

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene, rng)
        self._jitter = Jitter(self.link, rng)

    def at_users(self, sent: Array, time: int) -> None:
        self._jitter.apply(sent)
