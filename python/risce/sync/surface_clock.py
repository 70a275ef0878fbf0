"""Following the surface's clock from frame to frame."""

from collections import deque

from risce.sync.frame_reader import Setup
from risce.sync.reading import ON_TIME
from risce.waveform.layout import Layout

# The period is measured over up to so many corrections of the timing, and so follows a clock that wanders.
_REMEMBERED = 16
# One slipped sample in fewer frames than this is more likely a loss, or noise, than a clock.
_LEAST_FRAMES = 4


class SurfaceClock:
    """Says where the next frame lies, from where the frames so far have really begun."""

    def __init__(self, layouts: tuple[Layout, ...]) -> None:
        self._layouts = layouts
        self._slots = 0
        self._marks: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED)

    def restart(self, first: float) -> None:
        """A frame begins at `first`, and nothing is known of the slots before it."""
        self._slots = 0
        self._marks.clear()
        self._marks.append((0, first))

    def after(self, setup: Setup, frames: int, stride: int, late: float) -> Setup:
        """The frame that follows so many `frames` of `stride` samples from `setup` on, the last of which was `late`."""
        frame_slots = len(self._layouts[setup.is_short].kinds)
        self._slots += frames * frame_slots
        if not abs(late) > ON_TIME:
            return setup._replace(first=setup.first + frames * stride)
        last_first = setup.first + (frames - 1) * stride - late
        period = self._period(self._slots - frame_slots, last_first, setup.grid.slot_period)
        grid = setup.grid._replace(slot_period=period)
        return setup._replace(first=round(last_first + frame_slots * period), grid=grid)

    def _period(self, slot: int, first: float, period: float) -> float:
        oldest_slot, oldest_first = self._marks[0]
        self._marks.append((slot, first))
        slots = slot - oldest_slot
        layout = self._layouts[0]
        is_too_soon = period == layout.slot_length and slots < _LEAST_FRAMES * len(layout.kinds)
        return period if is_too_soon or not slots else (first - oldest_first) / slots
