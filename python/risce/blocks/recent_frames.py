"""The channel emulator's messages, kept until the downlink has crossed their frames."""

from typing import Any

# Twice the longest `simulation.loop_delay`, which is more than can wait between the scheduler and the downlink.
_REMEMBERED_FRAMES = 128


class RecentFrames(dict[int, Any]):
    """One value for each of the latest frames, by the frame's number."""

    def add(self, frame: int, value: Any) -> None:
        self[frame] = value
        if len(self) > _REMEMBERED_FRAMES:
            del self[next(iter(self))]

    def get_or_newest(self, frame: int) -> Any:
        """None while there is no frame at all."""
        return self[frame] if frame in self else next(reversed(self.values()), None)
