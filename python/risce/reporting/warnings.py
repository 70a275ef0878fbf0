"""What looks wrong in a good estimate, and what would help."""

from typing import Any

import numpy as np

from risce._arrays import decibels, power
from risce._words import numbered
from risce.link import Link
from risce.model.channels import channels_in
from risce.model.quality import Findings
from risce.reporting.true_error import true_nmse
from risce.waveform.mirror import patterns_hide_conjugation

# However poor the estimate is, an antenna with more than this share of the mean power hears something.
_DEAF_SHARE = 0.1
# The advice works out what so many frames, and so many random patterns for each element, would give.
_AVERAGED_FRAMES = 10
_PATTERNS_AN_ELEMENT = 4
# A gain of less than this (0.5 dB) is not worth the user's time.
_WORTHWHILE = 1.12
# Long delays get a warning once they may cost this much (-27 dB).
_NOTABLE_DELAY_ERROR = 0.002
_MIRROR_FITS = (
    "the users' offsets are just what swapped I and Q would give; if they are swapped, the estimates are the "
    "conjugate channels of other users"
)
_USERS_IN_DOUBT = (
    "some users are silent and the rest are far from their pilots, so their numbers may be wrong; "
    "switch every user on once, or correct the receiver's frequency"
)


def estimate_warnings(link: Link, latest: Any, before: Any) -> list[str]:
    """From the records of the `latest` good estimate, and of the one `before` it if there is one."""
    found = []
    fit = latest["fit"]
    heard = power(channels_in(latest).cascade).sum(axis=(0, 1, 3))
    # An antenna that hears nothing still gets its share of the error.
    deaf = np.flatnonzero(heard < heard.mean() * min(2 * fit["predicted_nmse"], _DEAF_SHARE))
    if len(deaf):
        verb, whose = ("hears", "its") if len(deaf) == 1 else ("hear", "each one's")
        found.append(f"{numbered('antenna', deaf)} {verb} no user; check {whose} cable and gain")
    findings = Findings(*latest["measured"]["found"])
    if findings.mirror_fits and patterns_hide_conjugation(link.layouts[0]):
        found.append(_MIRROR_FITS)
    if findings.users_in_doubt:
        found.append(_USERS_IN_DOUBT)
    about_delays = _about_delays(link, findings)
    if fit["unexplained"] and not about_delays:
        found.append(_beyond_noise(link, latest, before))
    return found + about_delays


def _about_delays(link: Link, findings: Findings) -> list[str]:
    found = []
    if findings.tone_spread:
        found.append(
            f"the users' tones see channels that differ by {decibels(findings.tone_spread):.0f} dB, as a delay spread "
            "makes them, so no precoder would reach their rate and none is given; set training.tones to 52, or lower "
            "sample_rate"
        )
    spread = f"the delay spread of {1e9 * findings.delay_spread / link.sample_rate:.0f} ns"
    if findings.beyond_guard > _NOTABLE_DELAY_ERROR:
        found.append(f"{spread} reaches beyond the guard, so slots may leak into each other; raise training.guard")
    if findings.beyond_reach > _NOTABLE_DELAY_ERROR:
        remedy = "tones" if link.combs and link.combs.period <= link.settings.delay_window else "guard"
        found.append(f"{spread} is beyond the comb's reach, which limits the NMSE; raise training.{remedy}")
    return found


def _beyond_noise(link: Link, latest: Any, before: Any) -> str:
    error = float(latest["fit"]["check_nmse"])
    opening = f"the error of {decibels(error):.0f} dB is far above what noise explains"
    if before is None:
        return opening
    active = latest["measured"]["active"]
    # Two estimates differ by twice the part of their error that is new in each frame.
    changing = min(true_nmse(channels_in(latest).cascade, channels_in(before).cascade, active) / 2, error)
    averaged = error - changing * (1 - 1 / _AVERAGED_FRAMES)
    if changing > error / 2:
        return (
            f"{opening}, and differs from frame to frame; check the oscillators and what moves. If the room holds "
            f"still, averaging {_AVERAGED_FRAMES} frames would give about {decibels(averaged):.0f} dB"
        )
    patterns = _PATTERNS_AN_ELEMENT * link.elements
    users = int(active.sum())
    unknowns = link.elements * (link.antennas + users - 1) / (link.antennas * users)
    # The check slots hold the surface's own departure from the model, and the part of it that the fit took for channel.
    departure = error / (1 + min(unknowns / len(link.schedule), 1))
    with_more = departure * (1 + unknowns / (patterns - unknowns))
    more = "More patterns would not lower it"
    if error > _WORTHWHILE * with_more:
        more = f'training.patterns = {patterns} with schedule = "random" would give about {decibels(with_more):.0f} dB'
    return (
        f"{opening}, and is the same in every frame. A real surface is only roughly linear, and its pattern still "
        f"gains. {more}; averaging over frames would give {decibels(averaged):.0f} dB"
    )
