"""Which tone is which user's. A user's tone is one that the surface changes; a spur's is steady."""

from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array
from risce.sync.slot_map import Pilots
from risce.sync.spectrum import Spectrum, distance_to, wrapped
from risce.waveform.pilots import tone_bins

NOBODY = -1
# In cycles a window. A tone closer than this to a user costs it over 0.4 dB when both are fitted to each window.
CLEARANCE = 0.75
# An I/Q image is at least this much (12 dB) weaker than its tone, and within this many cycles a window of its mirror.
_STRONGEST_IMAGE = 0.06
_MIRROR_TOLERANCE = 0.05
# A tone that varies this much (10 dB) less than the users do is distortion, and not another user.
_LEAST_USER = 0.1
# The common offset is tried in steps of this share of a user's own reach.
_COMMON_STEP = 0.05
# A tone scores the logarithm of its SNR, so at least 1. These costs only decide between readings that hear as much.
_COMMON_COST = 0.5
_OWN_COST = 0.3
# Two users' tones look the same with I and Q exchanged as with a common offset of one cycle a window. The exchange is
# taken for the cause only if it leaves every offset under this share of the sample rate, which chance seldom does.
_TELLING_OFFSET = 0.0005
# The offsets as given must be this many times larger, or else the tones simply mirror each other.
_STANDS_APART = 10


class Assignment(NamedTuple):
    """One reading of a spectrum."""

    tones: Array
    """(M,): each user's index in the spectrum, or NOBODY."""
    offsets: Array
    """(M,): a user that is not heard has that of the others."""
    strays: int
    """The tones that vary as a user's does, and are nobody's."""
    images: int = 0
    """The users whose tone may be only the I/Q image of another."""
    has_rival: bool = False
    """At another common offset, the same tones would be other users'."""

    @property
    def heard(self) -> int:
        return int(np.count_nonzero(self.tones != NOBODY))


def assign(spectrum: Spectrum, pilots: Pilots, expected: Array) -> Assignment:
    """Give each user a tone within its own reach of a common offset. Ties go to the offsets nearest `expected`."""
    offsets = wrapped(spectrum.frequencies - pilots.frequencies[:, None])
    is_in_place = (np.abs(offsets - expected[:, None]) < pilots.reach).any(axis=0)
    are_images = is_image(spectrum, pilots)
    is_candidate = (spectrum.varying > 0) & (is_in_place | ~are_images)
    if not is_candidate.any():
        return Assignment(np.full(pilots.users, NOBODY), expected, 0)
    worth = np.where(is_candidate, 1 + np.log1p(spectrum.varying / (spectrum.noise + TINY)), -np.inf)
    steps = round(pilots.common_reach / (_COMMON_STEP * pilots.own_reach))
    commons = np.linspace(-pilots.common_reach, pilots.common_reach, 2 * steps + 1)
    distances = np.abs(offsets - commons[:, None, None]) / pilots.own_reach
    scores = np.where(distances <= 1, worth - _OWN_COST * distances, -np.inf)
    surprise = np.abs(commons - np.median(expected)) / (pilots.common_reach + TINY)
    best = (np.maximum(scores.max(axis=2), 0).sum(axis=1) - _COMMON_COST * surprise).argmax()

    is_heard = np.isfinite(scores[best].max(axis=1))
    tones = np.where(is_heard, scores[best].argmax(axis=1), NOBODY)
    own = offsets[np.arange(pilots.users), tones]
    common = np.median(own[is_heard]) if is_heard.any() else 0.0
    users = spectrum.frequencies[tones[is_heard]]
    is_clear = distance_to(spectrum.frequencies, users) > CLEARANCE * pilots.resolution
    least = _LEAST_USER * spectrum.varying[tones[is_heard]].mean() if is_heard.any() else 0.0
    strays = np.count_nonzero(is_candidate & is_clear & (spectrum.varying > least))
    hearers = np.isfinite(scores).any(axis=2)
    is_rival = (hearers.sum(axis=1) == is_heard.sum()) & (hearers != is_heard).any(axis=1)
    images = int(are_images[tones[is_heard]].sum())
    return Assignment(tones, np.where(is_heard, own, common), int(strays), images, bool(is_rival.any()))


def users_in_doubt(found: Assignment, pilots: Pilots, expected: Array, were_in_doubt: bool) -> bool:
    """Whether silent users leave open whose the tones are. Tones just where they were expected settle it."""
    is_unexpected = abs(np.median(found.offsets - expected)) > pilots.reach
    return found.has_rival and bool(is_unexpected or were_in_doubt)


def is_image(spectrum: Spectrum, pilots: Pilots) -> Array:
    """For each tone, whether it lies at the mirror of a far stronger one."""
    frequencies = spectrum.frequencies
    is_mirror = np.abs(wrapped(frequencies[:, None] + frequencies)) < _MIRROR_TOLERANCE * pilots.resolution
    return (is_mirror & (spectrum.powers[:, None] < _STRONGEST_IMAGE * spectrum.powers)).any(axis=1)


def mirrored(spectrum: Spectrum) -> Spectrum:
    """As it would be with I and Q exchanged."""
    return spectrum._replace(frequencies=-spectrum.frequencies)


def prefers_mirror(direct: Assignment, mirror: Assignment) -> bool:
    if mirror.strays or mirror.images or not mirror.heard:
        return False
    if direct.strays or direct.heard < mirror.heard:
        # One tone is a user's mirror at some common offset more often than not, so it must be all of them.
        return mirror.heard == len(mirror.tones)
    telling = 2 * np.pi * _TELLING_OFFSET
    is_whole = mirror.heard == len(mirror.tones)
    return bool(is_whole and np.abs(mirror.offsets).max() < telling < np.abs(direct.offsets).min() / _STANDS_APART)


def mirror_fits(chosen: Assignment, other: Assignment, pilots: Pilots) -> bool:
    """Whether the reading with I and Q the other way round is as good, and has another explanation for the offsets."""
    if other.strays or other.images or other.heard < chosen.heard or not chosen.heard:
        return False
    sizes = [np.abs(reading.offsets).max() for reading in (chosen, other)]
    return bool(sizes[1] < min(sizes[0] - pilots.reach, pilots.own_reach))


def fewer_users_fit(spectrum: Spectrum, found: Assignment, pilots: Pilots) -> bool:
    """Whether tones that need a large offset and a silent user are just where a link of fewer users puts its own."""
    if found.heard in (0, pilots.users) or np.abs(found.offsets).max() < pilots.reach:
        return False
    heard = np.sort(spectrum.frequencies[found.tones[found.tones != NOBODY]])
    theirs = np.sort(tone_bins(found.heard, pilots.length)) * pilots.resolution
    return bool(np.abs(heard - theirs).max() < pilots.reach)
