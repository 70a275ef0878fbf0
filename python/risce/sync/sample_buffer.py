"""The recent samples of all antennas, addressed by their number in the stream."""

from collections.abc import Callable, Sequence

import numpy as np

from risce._arrays import Array

# A store that is fuller than this after making room would soon be moved again, so it grows.
_FULL_SHARE = 0.75


class SampleBuffer:
    """Holds its own copy, or for one call borrows the scheduler's buffers."""

    def __init__(self, antennas: int) -> None:
        self._store = np.empty((antennas, 0), np.complex64)
        self._rows: Array | list[Array] = self._store
        self._origin = 0  # the number of the rows' first sample
        self._needed_from = 0
        self.end = 0
        """The number of the next sample to come."""
        self.start = 0
        """The number of the first sample since the stream began, or began again."""

    def restart_at(self, first: int) -> None:
        """Forget all samples. The next has the number `first`."""
        self._origin = first
        self.start = first
        self.end = first

    def feed(self, streams: Sequence[Array], head: int, read: Callable[[], int]) -> None:
        """Take each antenna's next samples, and have them `read`, which returns the first that is still needed.

        Only the `head` of a long run is copied, for whatever began in earlier samples.
        """
        first = self.end
        if len(streams[0]) < 2 * head:
            self._append(streams)
            self._needed_from = read()
            return
        self._append([stream[:head] for stream in streams])
        self._needed_from = read()
        if self._needed_from < first:
            self._append([stream[head:] for stream in streams])
            self._needed_from = read()
            return
        self._borrow(streams, first)
        self._needed_from = read()
        self._keep(self._needed_from)

    def _append(self, streams: Sequence[Array]) -> None:
        count = len(streams[0])
        if self.end + count - self._origin > self._store.shape[1]:
            self._keep(self._needed_from, count)
        for row, stream in zip(self._store, streams, strict=True):
            row[self.end - self._origin :][:count] = stream
        self.end += count

    def _borrow(self, streams: Sequence[Array], first: int) -> None:
        """Use `streams`, which start at sample `first`, without a copy, in place of all there was. Then `_keep`."""
        self._rows = [np.ascontiguousarray(stream, np.complex64) for stream in streams]
        self._origin = first
        self.end = first + len(streams[0])

    def _keep(self, first: int, room: int = 0) -> None:
        """Move the samples from `first` on to the front of the store, with `room` for more."""
        first = min(max(first, self._origin), self.end)
        kept = self.between(first, self.end)
        if kept.shape[1] + room > self._store.shape[1] * _FULL_SHARE:
            self._store = np.empty((len(kept), 2 * (kept.shape[1] + room)), np.complex64)
        self._store[:, : kept.shape[1]] = kept
        self._rows = self._store
        self._origin = first

    def between(self, first: int, end: int) -> Array:
        """A copy, (K, end - first)."""
        return np.array([row[first - self._origin : end - self._origin] for row in self._rows])

    def aligned(self, firsts: Array, count: int) -> Array:
        """A copy of `count` samples of each antenna, from its own one of `firsts` on."""
        return np.array([row[:count] for row in self._rows_from(firsts)])

    def addresses(self, firsts: Array) -> Array:
        """Where each antenna's one of the samples `firsts` lies in memory."""
        return np.array([row.ctypes.data for row in self._rows_from(firsts)], np.intp)

    def _rows_from(self, firsts: Array) -> list[Array]:
        begins = (firsts - self._origin).tolist()
        assert min(begins) >= 0
        return [row[begin:] for row, begin in zip(self._rows, begins, strict=True)]
