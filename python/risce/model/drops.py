"""Why a frame is dropped, and what the user can do about it."""

from enum import IntEnum
from typing import NamedTuple


class Drop(IntEnum):
    """Each name, in lower case, is a cause in the reports."""

    NONE = 0
    NO_SIGNAL = 1
    NO_SYNC = 2
    STUCK_SURFACE = 3
    LOST_SAMPLES = 4
    NAN = 5
    CLIPPING = 6
    INTERFERENCE = 7
    USER_CHANGED = 8
    MISMATCH = 9
    OVERLOAD = 10


class Rejection(NamedTuple):
    """Why a frame is dropped."""

    drop: Drop
    diagnosis: str = ""
    """What was measured and what to do about it, where more can be said than `ADVICE` does."""


def cause_of(drop: int) -> str | None:
    return Drop(drop).name.lower() if drop else None


ADVICE = {
    "no_signal": "only noise on the users' tones; check that the users send, the frequency, the gain or the SNR, "
    "and that users and training.pilot_length match the transmitters",
    "no_sync": "the users are heard and the surface switches, but its sync sequence is not found; check "
    "training.sync_slots, and that the surface plays this link's frame",
    "stuck_surface": "the users are heard but the surface does not switch, or is too weak to see; check its power, "
    "its driver and its aim",
    "lost_samples": "samples are missing or a phase jumped within frames; lower the sample rate or free the host",
    "nan": "the samples contain NaN or infinity; check the sample format and what produced them",
    "clipping": "the receiver is clipping; lower its gain",
    "interference": "bursts spoil too many slots; move to a quieter frequency",
    "user_changed": "a user's signal started, stopped or changed within frames; shorten the frame or steady the user",
    "mismatch": "the frames do not match the link file; check users, [surface] and [training]",
    "overload": "this computer cannot read every frame in time, and skips some; lower sample_rate, or free the host",
}

REHEARSED = {
    "lost_samples": "samples are missing, as faults.lose_samples asks of this simulation; set it to 0 to stop that",
    "nan": "the samples contain NaN, as faults.nan_samples asks of this simulation; set it to 0 to stop that",
}
"""In place of `ADVICE`, where a simulation causes the drop on purpose."""
