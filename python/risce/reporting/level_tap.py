"""From a running stream to "levels" reports, at little cost to the stream's own thread."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from risce._arrays import Array, decibels
from risce.link import Link
from risce.reporting.levels import measure_levels, pilots_hz

# Sixteen spectra are averaged, which steadies the noise floor to about 1 dB.
_EXCERPT_SAMPLES = 8192
# A peak counts against the headroom for this long, so that the eye can catch it.
_HOLD_SECONDS = 2.0
# Far more reports than the slowest sweep lasts. It bounds the memory when no frame ever ends.
_MOST_HELD = 4096


class _Peaks(NamedTuple):
    """Each antenna's peak in one report, with that report's time and the frames by then."""

    at: float
    frames: int
    dbfs: Array


class LevelTap:
    """The stream's thread calls `offer`, and another calls `report`. It does nothing until `is_on` is set.

    The level and the spectrum come from an excerpt. The peaks come from every sample, since the strongest lie in the
    few hold slots.
    """

    def __init__(self, link: Link) -> None:
        self.is_on = False
        self._link = link
        self._lock = threading.Lock()
        self._pieces: list[Array] = []
        self._missing = _EXCERPT_SAMPLES
        self._peaks = np.zeros(link.antennas)
        self._held: deque[_Peaks] = deque(maxlen=_MOST_HELD)

    def offer(self, streams: Sequence[Array], count: int) -> None:
        """Take note of each antenna's first `count` samples."""
        if not (self.is_on and count):
            return
        parts = [samples[:count].view(np.float32) for samples in streams]
        peaks = np.nan_to_num([max(part.max(), -part.min()) for part in parts], posinf=0)
        with self._lock:
            self._peaks = np.maximum(self._peaks, peaks)
            if taken := min(count, self._missing):
                self._pieces.append(np.array([samples[:taken] for samples in streams]))
                self._missing -= taken

    def report(self, frames: int) -> tuple[dict[str, Any], dict[str, Array]] | None:
        """The fields and arrays of a "levels" report, or None if too few samples have come since the last one."""
        with self._lock:
            if self._missing:
                return None
            excerpt = np.concatenate(self._pieces, axis=1)
            peaks = self._peaks
            self._pieces = []
            self._missing = _EXCERPT_SAMPLES
            self._peaks = np.zeros_like(peaks)
        # Samples in the wrong format can be so large that their powers overflow.
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            levels = measure_levels(excerpt, self._link.sample_rate)
            peak_dbfs = np.where(peaks > 0, np.maximum(decibels(peaks**2), levels.peak_dbfs), levels.peak_dbfs)
        most_rms_dbfs = peak_dbfs + decibels(2.0)  # I and Q both at the peak.
        fields = {
            "rms_dbfs": _figures(np.fmin(levels.rms_dbfs, most_rms_dbfs)),
            "peak_dbfs": _figures(peak_dbfs),
            "headroom_db": _figures(-self._hold(peak_dbfs, frames)),
            "frequencies_hz": levels.frequencies_hz.tolist(),
        }
        spectrum = np.where(np.isfinite(levels.spectrum_dbfs), levels.spectrum_dbfs, peak_dbfs[:, None])
        return fields, {"spectrum_dbfs": spectrum, "pilots_hz": pilots_hz(self._link)}

    def _hold(self, peak_dbfs: Array, frames: int) -> Array:
        """The highest peaks of late. They cover a whole frame, however slowly the surface steps."""
        now = time.monotonic()
        held = self._held
        held.append(_Peaks(now, frames, peak_dbfs))
        while now - held[0].at > _HOLD_SECONDS and held[0].frames < frames - 1:
            held.popleft()
        return np.max([peaks.dbfs for peaks in held], axis=0)


def _figures(values: Array) -> list[float]:
    return [round(value, 2) + 0.0 for value in values.tolist()]
