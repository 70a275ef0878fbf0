"""The recent samples of all antennas, addressed by their number in the stream."""

from collections.abc import Sequence

import numpy as np

from risce._arrays import Array


class SampleBuffer:
    def __init__(self, antennas: int) -> None:
        self.samples = np.empty((antennas, 0), np.complex64)
        self.origin = 0
        """The number of `samples[:, 0]`."""
        self.end = 0
        """The number of the next sample to come."""

    def append(self, streams: Sequence[Array], keep_from: int) -> None:
        """Add one run of samples for each antenna. Samples before `keep_from` may be forgotten."""
        count = len(streams[0])
        if self.end + count - self.origin > self.samples.shape[1]:
            keep_from = min(max(keep_from, self.origin), self.end)
            kept = self.between(keep_from, self.end)
            if kept.shape[1] + count > self.samples.shape[1] * 0.75:
                self.samples = np.empty((len(kept), 2 * (kept.shape[1] + count)), np.complex64)
            self.samples[:, : kept.shape[1]] = kept
            self.origin = keep_from
        for row, stream in zip(self.between(self.end, self.end + count), streams, strict=True):
            row[:] = stream
        self.end += count

    def between(self, first: int, end: int) -> Array:
        return self.samples[:, first - self.origin : end - self.origin]
