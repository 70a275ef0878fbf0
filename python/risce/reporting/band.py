"""What a wideband estimate shows of the band, for the dashboard."""

from typing import Any

import numpy as np

from risce._arrays import TINY, Array, power
from risce.link import Link
from risce.model.channels import channels_in
from risce.model.states import random_moments


def band_report(link: Link, estimate: Any) -> tuple[dict[str, Any], dict[str, Array]]:
    """The fields and arrays of a "band" report, from a good estimate's record.

    Each user's SNR at each subcarrier is summed over the antennas: as measured in the hold slots, and as a random
    pattern would give it on average.
    """
    measured = estimate["measured"]
    band = channels_in(estimate)
    mean, variance = random_moments(link.states)
    scale = measured["active"] / (measured["noise_var"] * link.settings.despreading_gain + TINY)
    held = measured["hold"].mean(axis=0).reshape(band.direct.shape)
    steady = band.direct + mean * band.cascade.sum(axis=1)
    random = power(steady) + variance * power(band.cascade).sum(axis=1)
    profile = estimate["fit"]["delay_profile"]
    shown = min(len(profile), link.combs.period) if link.combs else 1
    delays = np.arange(shown) - shown // 2
    fields = {
        "frame": int(measured["frame"]),
        "frequencies_hz": link.frequencies_hz.tolist(),
        "delays_s": (delays / link.sample_rate).tolist(),
    }
    arrays = {"optimised": scale * power(held).sum(axis=1), "random": scale * random.sum(axis=1)}
    return fields, arrays | {"profile": profile[len(profile) // 2 + delays]}
