"""The delay from a surface's acknowledgement to the samples, found from the steps that its switches leave in them.

Only magnitudes are used, so the two ends need no common clock. The switches come at uneven times, so that just one
delay lines them all up with steps, and other changes in the room line up with none.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from risce._arrays import Array
from risce.sync.stepping import Window

DWELL_SECONDS = (0.1, 0.05, 0.13, 0.07, 0.16, 0.05, 0.1, 0.14, 0.06, 0.11)
"""The wait before each switch. Neighbours differ by more than a step is wide."""
LONGEST_DELAY_SECONDS = 1.0
"""This leaves out what waits in the host's buffers, so it is far more than any radio or surface should take."""

# The delay is found to about this, which is small beside a slow surface's own time.
_STRIDE_SECONDS = 0.001
# The most samples of a stride that are kept, which bounds the memory at any rate.
_SNAPSHOT_SAMPLES = 1024
# A frequency that is this much (6 dB) above the rest holds a tone. The strongest few of those are enough.
_TONE_OVER_FLOOR = 2.0
_MOST_TONES = 8
# A running median of so many snapshots takes out a Wi-Fi packet, and keeps a step sharp.
_MEDIAN_SNAPSHOTS = 5
# A step compares the means over this time on either side. Two such spans fit into the shortest dwell.
_SIDE_SECONDS = 0.015
_FEWEST_SIDE_SNAPSHOTS = 3
# A step counts from this many times (14 dB) the median of its kind, which is 3.4 standard deviations of the noise.
_VISIBLE_STEP = 25.0
# A switch may by chance change the phase alone, so not all need to show.
_FEWEST_VISIBLE = 6
# Changes below this share (-60 dB) of the level are rounding, even in a stream without noise.
_ROUNDING = 1e-3
# The margin covers the switches that were not seen: a share of the delay, and a turn of the host's scheduler.
_MARGIN_SHARE = 0.1
_MARGIN_SECONDS = 0.005


class Trace:
    """Snapshots of a stream from the position `first` on, at whole multiples of the pilots' `period`."""

    def __init__(self, sample_rate: float, period: int, first: int) -> None:
        self.sample_rate = sample_rate
        self.stride = period * math.ceil(_STRIDE_SECONDS * sample_rate / period)
        self.starts: list[int] = []
        self.snapshots: list[Array] = []
        self._next = first
        self._window: Window | None = None
        self._samples: Array = np.zeros(0)

    def offer(self, streams: Sequence[Array], position: int) -> None:
        """`streams` are each antenna's samples from `position` on."""
        while True:
            if self._window is None:
                self._samples = np.zeros((len(streams), min(self.stride, _SNAPSHOT_SAMPLES)), streams[0].dtype)
                self._window = Window(self._samples, self._next)
            self._window.offer(streams, position)
            if not self._window.is_full:
                return
            self.starts.append(self._window.start)
            self.snapshots.append(self._samples)
            self._next = self._window.start + self.stride
            self._window = None


def switching_delay(trace: Trace, acknowledged: Sequence[int], early: int = 0) -> float | None:
    """Seconds after an acknowledgement from which the samples surely show its pattern; None if they show no switches.

    `acknowledged` are the positions of the acknowledgements. A pattern may latch up to `early` samples before its own.
    """
    per_second = trace.sample_rate / trace.stride
    side = max(round(_SIDE_SECONDS * per_second), _FEWEST_SIDE_SNAPSHOTS)
    if len(trace.snapshots) < 2 * side + _MEDIAN_SNAPSHOTS:
        return None
    steps = _steps(_levels(np.array(trace.snapshots)), side)
    switches = np.searchsorted(trace.starts, acknowledged)
    lags = np.arange(-math.ceil(early / trace.stride) - side, round(LONGEST_DELAY_SECONDS * per_second))
    # The logarithm keeps one large step from outweighing all the others.
    scores = np.log1p(steps.take(switches[:, None] + lags, mode="clip")).sum(axis=0)
    lag = lags[scores.argmax()]

    nearby = np.clip(switches[:, None] + lag + np.arange(-side, side + 1), 0, len(steps) - 1)
    places = steps[nearby].argmax(axis=1)
    peaks = nearby[np.arange(len(switches)), places]
    # A largest value at the border is the flank of a step that lies elsewhere.
    is_visible = (steps[peaks] > _VISIBLE_STEP) & (places > 0) & (places < 2 * side)
    if is_visible.sum() < _FEWEST_VISIBLE:
        return None
    # If steps go on after the last switch's, the delay is beyond the search, or something else makes them.
    later = steps[switches[-1] + lag + 2 * side :]
    if np.any(later > np.median(steps[peaks[is_visible]]) / 2):
        return None

    delays = (np.array(trace.starts)[peaks] - acknowledged)[is_visible] / trace.sample_rate
    # A host that notices an acknowledgement late shortens that delay, so the scatter counts only above the median.
    scatter = delays.max() - np.median(delays)
    longest = max(float(delays.max() + scatter) + 1 / per_second, 0.0)
    return longest * (1 + _MARGIN_SHARE) + _MARGIN_SECONDS


def _levels(snapshots: Array) -> Array:
    """(n, F) from snapshots (n, K, T): the magnitudes of the strongest tones, or else the mean of a real stream."""
    snapshots = np.nan_to_num(snapshots, posinf=0, neginf=0)
    if np.iscomplexobj(snapshots):
        # The taper keeps tones that lie between bins from beating with each other.
        taper = np.hanning(snapshots.shape[2] + 2)[1:-1]
        spectra = np.abs(np.fft.fft(snapshots * taper)).reshape(len(snapshots), -1)
        usual = np.median(spectra, axis=0)
        tones = np.count_nonzero(usual > _TONE_OVER_FLOOR * np.median(usual))
        levels = spectra[:, np.argsort(usual)[-np.clip(tones, 1, _MOST_TONES) :]]
    else:
        levels = snapshots.mean(axis=2, dtype=float)
    padded = np.pad(levels, [(_MEDIAN_SNAPSHOTS // 2,) * 2, (0, 0)], mode="reflect")
    return np.median(sliding_window_view(padded, _MEDIAN_SNAPSHOTS, axis=0), axis=2)


def _steps(levels: Array, side: int) -> Array:
    """(n,): how far the levels from each snapshot on differ from those before it, in units of the usual difference."""
    means = sliding_window_view(levels, side, axis=0).mean(axis=2)
    changes = (means[side:] - means[:-side]) ** 2
    usual = np.median(changes, axis=0) + (_ROUNDING * levels.mean(axis=0)) ** 2 + np.finfo(float).tiny
    return np.pad((changes / usual).mean(axis=1), (side, side - 1))
