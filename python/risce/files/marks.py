"""What a recording's metadata says about a run of its samples, from `first` up to `end`."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from operator import attrgetter

from risce.files.captures import Capture


def gaps(capture: Capture, first: int, end: int) -> Iterator[tuple[int, int]]:
    """Each sample before which some are missing, and how many."""
    for index in _segments_within(capture, first, end):
        segment = capture.segments[index]
        if segment.lost is not None and segment.start >= first:
            yield segment.start, segment.lost


def frame_starts(capture: Capture, first: int, end: int) -> Iterator[int]:
    segments = capture.segments
    frame = capture.link.frame_length
    for index in _segments_within(capture, first, end):
        if not segments[index].starts_frame:
            continue
        last = end
        if index + 1 < len(segments):
            # A frame that would be due just before the next segment is that segment's, come late.
            last = min(end, segments[index + 1].start - frame // 2)
        passed = max(math.ceil((first - segments[index].start) / frame), 0)
        yield from range(segments[index].start + passed * frame, last, frame)


def _segments_within(capture: Capture, first: int, end: int) -> range:
    """Those that start in the run, and the one before them."""
    before = bisect_left(capture.segments, first, key=attrgetter("start"))
    after = bisect_left(capture.segments, end, key=attrgetter("start"))
    return range(max(before - 1, 0), after)
