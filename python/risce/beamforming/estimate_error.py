"""How far the channel under a pattern may be from its estimate.

The channels are a band's, and may have an axis of frames in front, which the other arguments then share.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, power
from risce.model.channels import Channels


def error_variance(channels: Channels, nmse: ArrayLike, pattern: Array) -> Array:
    """Of one entry, under a pattern that owes nothing to the estimate: the elements' errors add up in power."""
    # The hops have far fewer entries than the cascade.
    by_user = (power(channels.ris_to_bs) @ power(channels.users_to_ris)).sum(axis=(-3, -2))
    subcarriers, antennas, _ = channels.direct.shape[-3:]
    # The estimates of users who are not heard are zero.
    entries = subcarriers * antennas * np.maximum((by_user > 0).sum(axis=-1), 1)
    return nmse * power(pattern).sum(axis=-1) * by_user.sum(axis=-1) / (entries * pattern.shape[-1])


def pattern_error_variance(channels: Channels, nmse: ArrayLike, pattern: Array, band: Array) -> Array:
    """Of one entry of `band`, under a pattern that was chosen from the estimate.

    The share `nmse` of an estimate is error. A search cannot tell it from the channel, and so adds it up in
    amplitude, as it does the channel.
    """
    share = np.minimum(nmse, 1)
    through_surface = power(band - channels.direct).sum(axis=(-3, -2, -1)) / math.prod(band.shape[-3:])
    return (1 - share) * error_variance(channels, share, pattern) + share**2 * through_surface
