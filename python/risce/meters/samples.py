"""From a window of a stream to one reading."""

import numpy as np

from risce._arrays import Array, decibels, power
from risce._errors import RisceError
from risce.files.tables.units import MAX_DB
from risce.link import Link

KINDS = ("complex", "power", "db")
"""What a stream may carry: samples, their linear power, or their power in dB."""
WINDOW_SAMPLES = 4096
"""The mean power of this many samples of noise scatters by under 0.1 dB."""
MAX_WINDOW_SAMPLES = 2**24
"""A window is held in memory whole."""


def window_db(window: Array, kind: str, band: Array | None = None) -> float:
    """The mean power of `window` (n,). `band` (n,) selects the frequencies of a complex one that count."""
    if not np.isfinite(window).all():
        raise RisceError("the stream holds NaN or infinity; check the blocks that feed it")
    if kind == "db":
        if np.abs(window).max() > MAX_DB:
            raise RisceError(f"the stream goes beyond {MAX_DB:g} dB; check that it carries dB, or change `stream`")
        mean = np.mean(10 ** (window.astype(float) / 10))
    elif kind == "power":
        mean = window.mean(dtype=float)
    elif band is None:
        mean = power(window).mean()
    else:
        mean = power(np.fft.fft(window)[band]).sum() / len(window) ** 2
    if mean < 0:
        raise RisceError('the stream\'s power is negative; if it carries dB, set `stream` to "db"')
    if mean == 0:
        raise RisceError("the stream is all zeros; check the receiver and its gain")
    return float(decibels(mean))


def user_band(link: Link, user: int, samples: int) -> Array:
    """(samples,): the bins that lie nearer to one of this user's tones than to another user's.

    The whole of that share counts, and not the tones alone, so the two ends need no common clock.
    """
    tones = link.tone_bins.reshape(link.users, -1) / link.settings.pilot_length % 1
    # The spectrum is a circle, so each tone also stands one turn below and one above.
    places = np.concatenate([tones.ravel() + turn for turn in (-1, 0, 1)])
    owners = np.tile(np.repeat(np.arange(link.users), tones.shape[1]), 3)
    order = np.argsort(places)
    borders = (places[order][1:] + places[order][:-1]) / 2
    return owners[order][np.searchsorted(borders, np.arange(samples) / samples)] == user
