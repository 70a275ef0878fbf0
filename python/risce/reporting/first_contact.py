"""What a first look at a testbed shows, and what to change in the link file."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array, decibels
from risce._words import numbered
from risce.link import Link
from risce.reporting.levels import Levels
from risce.sync.demodulator import Heard

# A converter's largest value is one step short of full scale.
_CLIPPING_DBFS = -0.01
# An optimised pattern lifts the level, so a peak this many dB below full scale leaves too little room.
_LEAST_HEADROOM_DB = 6
# The advice on the gain aims for this much.
_GOOD_HEADROOM_DB = 15
# With more than this, a converter of 8 to 12 bits has only its last few bits in use.
_MOST_HEADROOM_DB = 45
# Fading seldom leaves an antenna this far below the strongest, so its cable is the likelier cause.
_DEAF_DB = 20
# Patterns differ when their variance is this many standard deviations above what noise gives.
_DEVIATIONS = 6
# An estimate is about as good as the SNR after despreading, and is worth having from this one.
_USEFUL_SNR_DB = 15
# Beyond this, a degree of phase noise on the direct path is as strong as the path through the surface.
_MOST_DIRECT_DB = 35
# Radios that share a reference are much closer than this.
_SHARED_CLOCK_HZ = 20
# A room seldom holds still for longer.
_SLOW_SWEEP_SECONDS = 10


class Switching(NamedTuple):
    """What switching the surface does. Each array has one entry for each user, and NaN where nothing shows."""

    snr_db: Array
    """Of the path through the surface, after despreading."""
    share_db: Array
    """That path's power over all of the user's."""
    seconds: float | None = None
    """From asking for a pattern until samples are sure to show it; None unless the surface is stepped."""
    problem: str | None = None
    """What the receiver says, if it finds no frame."""


@dataclass(frozen=True)
class FirstContact:
    """All that was measured."""

    link: Link
    levels: Levels
    offsets_hz: Array
    """(M,), and NaN for a user that is not heard."""
    switching: Switching

    @property
    def is_usable(self) -> bool:
        """Whether a run could give every user an estimate."""
        is_clipping = self.levels.peak_dbfs.max() >= _CLIPPING_DBFS
        return bool(np.isfinite(self.switching.snr_db).all() and not is_clipping)

    @property
    def sweep_seconds(self) -> float | None:
        if self.switching.seconds is None:
            return None
        layout = self.link.layouts[0]
        slot_seconds = self.switching.seconds + layout.slot_length / self.link.sample_rate
        return (len(layout.kinds) - len(layout.sync_signs)) * slot_seconds

    def advice(self) -> list[str]:
        """What to change, most urgent first."""
        return [*self._on_levels(), *self._on_users(), *self._on_the_surface()]

    def _on_levels(self) -> list[str]:
        found = []
        headroom = -self.levels.peak_dbfs.max()
        if headroom < _LEAST_HEADROOM_DB:
            change = self._gain(headroom - _GOOD_HEADROOM_DB)
            found.append(f"{change}: the samples come within {abs(headroom):.0f} dB of full scale")
        elif headroom > _MOST_HEADROOM_DB:
            change = self._gain(min(headroom, _MOST_HEADROOM_DB + _GOOD_HEADROOM_DB) - _GOOD_HEADROOM_DB)
            found.append(f"{change}, or as near as the radio goes: the peaks are {headroom:.0f} dB below full scale")
        rms = self.levels.rms_dbfs
        for antenna in np.flatnonzero(rms < rms.max() - _DEAF_DB):
            found.append(
                f"antenna {antenna} is {rms.max() - rms[antenna]:.0f} dB weak; check its cable and radio.rx_antenna"
            )
        return found

    def _gain(self, change_db: float) -> str:
        radio = self.link.settings.radio
        if radio is None or radio.rx_gain is None:
            return f"set radio.rx_gain {abs(change_db):.0f} dB {'higher' if change_db > 0 else 'lower'} than it is now"
        return f"set radio.rx_gain = {radio.rx_gain + change_db:.0f}"

    def _on_users(self) -> list[str]:
        found = []
        if len(silent := np.flatnonzero(np.isnan(self.offsets_hz))):
            verb, sending = ("is", "it sends") if len(silent) == 1 else ("are", "they send")
            found.append(
                f"{numbered('user', silent)} {verb} not heard; check that {sending}, radio.frequency and "
                "radio.tx_gain, and that both ends have the same sample_rate, users and [training]"
            )
        largest = np.abs(np.nan_to_num(self.offsets_hz)).max()
        if self.switching.seconds is not None and largest > _SHARED_CLOCK_HZ:
            found.append(
                f"an offset of {largest:.0f} Hz says that the radios share no clock, and a sweep may outlast their "
                'phase; wire one 10 MHz reference and set radio.clock_source = "external", or set '
                "training.reference_every = 1, or use `gr-risce tune`, which needs no phase"
            )
        return found

    def _on_the_surface(self) -> list[str]:
        switching = self.switching
        is_heard = np.isfinite(self.offsets_hz)
        if not is_heard.any():
            return []
        if switching.problem:
            return [switching.problem]
        if len(unmoved := np.flatnonzero(is_heard & np.isnan(switching.snr_db))):
            return [
                f"switching the surface changes nothing for {numbered('user', unmoved)}; check its power, "
                "surface.driver and its aim, or raise radio.tx_gain or training.pilot_length"
            ]
        found = []
        if (short := _USEFUL_SNR_DB - np.nanmin(switching.snr_db)) > 0:
            doublings = math.ceil(short / decibels(2))
            length = self.link.settings.pilot_length * 2**doublings
            found.append(
                f"set training.pilot_length = {length} at both ends, or raise radio.tx_gain by {math.ceil(short)} dB"
            )
        if (direct := -np.nanmin(switching.share_db)) > _MOST_DIRECT_DB:
            found.append(
                f"the direct path is {direct:.0f} dB stronger than the surface's; shield it, or aim at the surface"
            )
        if (self.sweep_seconds or 0) > _SLOW_SWEEP_SECONDS:
            found.append(f"a sweep will take {self.sweep_seconds:.0f} s; surface.group = [2, 2] would take a quarter")
        return found


def switching_in(heard: Heard, patterns: int, seconds: float) -> Switching:
    """From windows that come in equal runs, one run under each of so many random `patterns`.

    Only magnitudes count, so the oscillators' phases do not matter. They show half of what varies, noise included.
    """
    runs = heard.magnitudes.reshape(patterns, -1, *heard.magnitudes.shape[1:]).astype(float)
    repeats = runs.shape[1]
    # The median keeps a burst out of the noise.
    means = np.median(runs, axis=1)
    noise = np.median(runs.var(axis=1, ddof=1).mean(axis=1), axis=0) + TINY
    spread = means.var(axis=0, ddof=1).mean(axis=0)
    # A median of normal values has pi / 2 times the variance of their mean.
    by_chance = np.pi / 2 * noise / repeats
    deviation = np.sqrt(2 / (patterns - 1) + 2 / (patterns * (repeats - 1)))
    is_significant = spread > by_chance * (1 + _DEVIATIONS * deviation)
    varying = np.where(is_significant, spread - by_chance, np.nan)
    received = (runs**2).mean(axis=(0, 1, 2)) + TINY
    share = np.minimum(2 * varying / received, 1)
    return Switching(decibels(varying / noise), decibels(share), seconds)
