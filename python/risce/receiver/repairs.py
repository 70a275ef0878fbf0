"""The repairs that need the channel's model: spoilt slots, the antennas' delays, and each slot's phase."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from risce._arrays import TINY, Array, power
from risce._errors import RisceError
from risce.estimation.base import Estimator
from risce.estimation.training import Training
from risce.link import Link
from risce.receiver.antenna_delays import antenna_delays
from risce.receiver.link_estimator import link_estimator
from risce.receiver.slot_phases import remove_slot_phases
from risce.receiver.spoilt_slots import fill_spoilt
from risce.receiver.subcarriers import by_subcarrier
from risce.receiver.tone_spread import tone_spread
from risce.waveform.layout import Slot

# Repairs that did not help are tried again when the error over the noise rises this much, or after so many frames.
_RISE = 1.5
_FRAMES_BETWEEN_TRIES = 500
# With less than this share of the equations to spare, the model cannot tell a fault from a channel.
_LEAST_SPARE = 0.1
# An unsteady oscillator shows in the repeated slots too, unless it strays by less than this many radians. Fitted phases
# that are far larger than those seen there are hiding a wrong slot.
_UNNOTICED_PHASE = 0.05
_MOST_OVER_SEEN = 4
# A delay must bring what the fit leaves down to this share. A real one of half a sample or more does far better.
_SMALL_DELAY = 0.5
_SMALL_DELAY_GAIN = 0.95
_DOUBTFUL_DELAY_GAIN = 0.6


class Repaired(NamedTuple):
    """A frame's training slots, ready for the estimator."""

    z: Array
    noise: float
    phase_noise: float = 0.0
    """The RMS of the phases that were taken out."""
    unseen_error: float = 0.0
    """The NMSE that those leave, and that neither the fit nor the check slots show."""
    noise_shape: tuple[float, ...] = (1.0,)
    """Each subcarrier's noise, over `noise`."""
    user_errors: Array | None = None
    """(M,): the least NMSE of each user, where the check slots cannot show it."""


class Repairs:
    """Mends one fully trained frame after another, and remembers what it has found."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._pilots = 2 * np.pi * link.tone_bins / link.settings.pilot_length
        self._free_patterns = len(link.schedule) - int(link.settings.training.direct_path)
        self._model: Estimator | None
        try:
            self._model = link_estimator(link, "als")
        except RisceError:  # Too few patterns for ALS, so the link's method has no equation to spare.
            self._model = None
        self.delays = np.zeros(link.antennas)
        """What is left of each antenna's skew after frame sync, in samples."""
        self.has_delays = False
        self._skew = 0.0
        self.tone_spread = 0.0
        """As in `Findings`."""
        self.earlier: Array | None = None
        """The training slots of the latest good frame."""
        self.is_helping = True
        """Whether `in_depth` changed the latest frame. The first frame gets its turn too."""
        self._misfit = np.inf
        self._frames_since_try = 0

    def is_worth_trying(self, misfit: float) -> bool:
        """For a frame that has not had `in_depth`, whose error is `misfit` times the noise."""
        self._frames_since_try += 1
        return misfit > _RISE * self._misfit or self._frames_since_try > _FRAMES_BETWEEN_TRIES

    def note_try(self, misfit: float) -> None:
        self._misfit = misfit
        self._frames_since_try = 0

    def note_skew(self, skew: float) -> None:
        """The delays are those that frame sync has left, and mean nothing once it takes out another `skew`."""
        if skew != self._skew:
            self._skew = skew
            self.delays.fill(0)
            self.has_delays = False
            self.is_helping = True

    def undo_delays(self, z: Array, measured: Any, delays: Array) -> Array:
        """Returns the training slots `z`, and changes the other slots in the frame's record."""
        turns = np.exp(1j * np.outer(delays, self._frequencies(measured)))
        for name in ("reference", "hold", "check"):
            measured[name] *= turns
        return z * turns

    def filled(self, frame: Repaired, excess: Array, active: Array) -> Repaired:
        spare_share = self.spare_share(active) if self._model else 0.0
        predict = partial(self._predict, noise=frame.noise)
        z, noise = fill_spoilt(frame.z.astype(complex), excess, frame.noise, self.earlier, predict, spare_share)
        return frame._replace(z=z, noise=noise)

    def in_depth(self, frame: Repaired, measured: Any) -> Repaired:
        """Look for delays and phase noise. The frame stays as it is if there is neither."""
        self.is_helping = False
        self.tone_spread = 0.0
        active = measured["active"]
        spare_share = self.spare_share(active)
        if self._model is None or spare_share < _LEAST_SPARE or min(self._link.antennas, active.sum()) < 2:
            return frame
        frame = frame._replace(z=np.asarray(frame.z, complex))
        if self._training.rank == self._link.elements:
            frame = self._with_new_delays(frame, measured)
            self._measure_tone_spread(frame, measured)
        fit = partial(self._model, noise_var=frame.noise)
        phases = remove_slot_phases(
            frame.z, self._link.schedule, frame.noise, fit, spare_share, measured["phase_error"]
        )
        if phases and phases.spread < _UNNOTICED_PHASE + _MOST_OVER_SEEN * _seen_phase(measured):
            self.is_helping = True
            return Repaired(phases.z, frame.noise, phases.spread, phases.unseen_error)
        return frame

    def _with_new_delays(self, frame: Repaired, measured: Any) -> Repaired:
        active = measured["active"]
        cascade = self._training.least_squares(frame.z)[..., active]
        frequencies = self._frequencies(measured)
        delays = antenna_delays(cascade, frequencies[active], self._link.settings.pilot_length / 2, self.delays)
        if not delays.any():
            return frame
        # The first antenna sets each user's phase, whichever is the strongest.
        delays -= delays[0]
        turned = frame.z * np.exp(1j * np.outer(delays, frequencies))
        before, after = (power(z - self._predict(z, frame.noise)).sum() for z in (frame.z, turned))
        # Phase noise on a direct path looks like a second channel, which some delay or other fits a little better.
        has_phase_noise = measured["phase_error"] * frame.z.var(axis=0).mean() > frame.noise
        is_doubtful = has_phase_noise or np.ptp(delays) > _SMALL_DELAY
        if not after < (_DOUBTFUL_DELAY_GAIN if is_doubtful else _SMALL_DELAY_GAIN) * before:
            return frame
        self.is_helping = True
        self.delays += delays
        self.has_delays = True
        return frame._replace(z=self.undo_delays(frame.z, measured, delays))

    def _measure_tone_spread(self, frame: Repaired, measured: Any) -> None:
        active = measured["active"]
        is_sound = measured["check_excess"] == 0
        patterns = self._link.layouts[0].patterns_of(Slot.CHECK)[is_sound]
        check = measured["check"][is_sound][..., active]
        self.tone_spread = tone_spread(frame.z[..., active], self._training, check, patterns)
        # Nothing is mended, but each frame must be looked at until the spread has gone.
        self.is_helping |= self.tone_spread > 0

    @cached_property
    def _training(self) -> Training:
        return Training(self._link.schedule, self._link.settings.training.direct_path)

    def _frequencies(self, measured: Any) -> Array:
        return self._pilots + 2 * np.pi * measured["frequency_offset"]

    def _predict(self, z: Array, noise: float) -> Array:
        assert self._model is not None
        parts = by_subcarrier(z, self._link.antennas)
        return np.hstack([self._model(part, noise_var=noise).under(self._link.schedule) for part in parts])

    def spare_share(self, active: Array) -> float:
        """The share of the equations that the model has to spare."""
        antennas = self._link.antennas
        users = int(active.sum())
        return 1 - self._link.elements * (antennas + users - 1) / (self._free_patterns * antennas * users + TINY)


def _seen_phase(measured: Any) -> float:
    """In radians, at most. `phase_error` counts against the path through the surface, which is only a part of all."""
    return float(np.sqrt(measured["phase_error"]))
