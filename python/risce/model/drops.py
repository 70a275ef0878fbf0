"""Why a frame is dropped, and what the user can do about it."""

from enum import IntEnum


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


def cause_of(drop: int) -> str | None:
    return Drop(drop).name.lower() if drop else None


ADVICE = {
    "no_signal": "only noise on the users' tones; check that the users send, the frequency, the gain or the SNR, "
    "and that users and training.pilot_length match the transmitters",
    "no_sync": "the users are heard but no frame start is found; the SNR may be too low, or the link file may not "
    "match the signal (users, training.pilot_length, training.guard, training.sync_slots)",
    "stuck_surface": "the users are heard but the surface does not switch, or is too weak to see; check its power, "
    "its driver and its aim",
    "lost_samples": "samples are missing or a phase jumped within frames; lower the sample rate or free the host",
    "nan": "the samples contain NaN or infinity; check the sample format and what produced them",
    "clipping": "the receiver is clipping; lower its gain",
    "interference": "something strong is on the air beside the users' tones; check for interference, for users that "
    "the link file does not match, and that training.guard covers the surface's settling",
    "user_changed": "a user's signal started, stopped or changed within frames; shorten the frame or steady the user",
    "mismatch": "the frames do not match the link file; check users, [surface] and [training] (size, bits, "
    "pilot_length, schedule, patterns, seed, direct_path), that the antennas' samples are aligned, "
    "and that the surface misses no step and the channel holds still",
}
