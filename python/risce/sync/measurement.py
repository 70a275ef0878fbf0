"""One frame's windows to its measurements, with every repair that they need."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce.model.quality import Findings, SignalQuality
from risce.sync.close_spurs import subtract_close_spurs
from risce.sync.demodulation import Demodulated, demodulate
from risce.sync.despreading import despread
from risce.sync.front_end import straightened_windows
from risce.sync.inspection import Inspected, inspect
from risce.sync.motion import Motion
from risce.sync.reading import Run, count_faulty
from risce.sync.shapes import SlotMap, Tones
from risce.sync.tuning import Tuning


class Measurement(NamedTuple):
    """One frame, repaired."""

    frame: Demodulated
    inspected: Inspected
    quality: SignalQuality
    findings: Findings
    tuning: Tuning
    """The one that was used, moved on to this frame's frequencies."""

    def as_run(self, slots: SlotMap) -> Run:
        """As a run of one frame, whose lateness is not kept."""
        inspected = self.inspected
        excess = self.frame.fitted.excess
        z = _with_sound_repeats(inspected.z, excess, slots)
        fields = z, excess, inspected.noise, inspected.active, self.frame.offsets, inspected.drift, self.quality
        return Run._make([*(np.array([field]) for field in fields), np.zeros((1, 2))])


def measure(received: Array, starts: Array, slots: SlotMap, tuning: Tuning, motion: Motion) -> Measurement:
    """From the windows (S, K, T) as they were `received`, which begin at the sample numbers `starts`."""
    windows = straightened_windows(received, tuning.front_end)
    if len(tuning.close_spurs) and np.isfinite(windows).all():
        windows, tuning = _without_close_spurs(windows, starts, tuning)
    frame = demodulate(windows, starts, slots, tuning.tones)
    tuning = tuning.following(frame.offsets)
    faulty = count_faulty_antennas(received, frame.fitted.excess, frame.fitted.noise * received.shape[2], slots)
    frame, inspected, moving = inspect_in_a_still_room(frame, windows, slots, tuning.tones, faulty, motion)
    quality = inspected.quality._replace(foreign_tones=len(tuning.foreign))
    findings = tuning.findings._replace(slots_left_out=quality.spoilt_slots, motion=moving)
    return Measurement(frame, inspected, quality, findings, tuning)


def inspect_in_a_still_room(
    frame: Demodulated, windows: Array, slots: SlotMap, tones: Tones, faulty: tuple[int, int], motion: Motion
) -> tuple[Demodulated, Inspected, float]:
    """Take out what moves, and inspect the rest. Also returns the power of the motion."""
    inspected = inspect(frame, windows, slots, tones, *faulty)
    if any(faulty) or not (inspected.quality.motion or motion.is_lingering):
        return frame, inspected, 0.0
    still, moving = motion.remove(frame, inspected, slots)
    # The repair takes the drift out too, and so would hide one that does more harm than the motion.
    if moving <= inspected.quality.drift_error:
        return frame, inspected, 0.0
    return still, inspect(still, windows, slots, tones, *faulty), moving


def _without_close_spurs(windows: Array, starts: Array, tuning: Tuning) -> tuple[Array, Tuning]:
    frequencies = tuning.tones.frequencies
    # A burst shows only once the spurs are fitted too.
    is_sound = despread(windows, np.concatenate([frequencies, tuning.close_spurs]), 1).excess == 0
    windows, spurs, _ = subtract_close_spurs(windows, starts, is_sound, frequencies, tuning.close_spurs)
    return windows, replace(tuning, close_spurs=spurs)


def count_faulty_antennas(received: Array, excess: Array, noise: float, slots: SlotMap) -> tuple[int, int]:
    """A burst that clips spoils only its own slots. The hold slots are the strongest, and may clip by themselves."""
    is_sound = excess == 0
    if not _is_mostly_sound(is_sound[slots.first_hold :]):
        is_sound[slots.first_hold :] = True
    samples = np.ascontiguousarray(received[is_sound].transpose(1, 0, 2)).reshape(received.shape[1], -1)
    return count_faulty(samples, noise)


def _is_mostly_sound(is_sound: Array) -> bool:
    return bool(2 * np.count_nonzero(is_sound) >= len(is_sound))


def _with_sound_repeats(z: Array, excess: Array, slots: SlotMap) -> Array:
    """The reference and hold slots are only averaged, so the mean of the sound ones stands in for each spoilt one."""
    if not excess.any():
        return z
    z = z.copy()
    for repeated in (slots.repeats[slots.sync_slots :], np.arange(slots.first_hold, len(z) - 1)):
        is_sound = excess[repeated] == 0
        if is_sound.any():
            z[repeated[~is_sound]] = z[repeated[is_sound]].mean(axis=0)
    return z
