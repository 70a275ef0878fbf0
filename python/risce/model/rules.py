"""The one place that decides whether a frame is dropped, flagged or good.

The receiver first repairs what it can. These rules judge what is left, and the first that applies gives the cause.
"""

from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from risce._arrays import decibels
from risce.model.drops import Drop, Rejection
from risce.model.estimate import RELIABLE_NMSE
from risce.model.quality import FitQuality, SignalQuality

Quality = TypeVar("Quality", SignalQuality, FitQuality)

# Noise alone explains 1/30 of the sync slots' variation; a frame at the lowest usable SNR explains over half.
MIN_SYNC_MATCH = 0.35
# A window with one sample of the next slot in it is wrong by 1/T of the difference, which is -30 dB at T = 32.
MAX_SLIP = 1
# A change of this much (-10 dB) within the training leaves no estimate better than that.
MAX_REFERENCE_CHANGE = 0.1
# A user that has lost this much of its power (15 dB) has stopped; no reflection fades so far within a frame.
MAX_FADE = 0.97
# Across a jump of this size (7 degrees) the training is out by -24 dB, or by more under a direct path.
MAX_PHASE_JUMP = 0.12
# The fit stands in for spoilt slots, and has only about half of its equations to spare.
MAX_SPOILT_TRAINING = 0.4
# The check slots forgive an error of phase, so they would let such a drift (-10 dB) pass.
MAX_DRIFT_ERROR = 0.1
# Combs that are this much (13 dB) noisier lie within about an eighth of a bin of each other.
MAX_NOISE_GAIN = 20
# Neighbouring tones are this unlike at an RMS delay spread of a quarter of the comb's period, which cannot be resolved.
MAX_INCOHERENCE = 0.65
# Short of its limit, a drift gets a warning if it costs this much (-20 dB), or if a step is near to its alias.
NOTABLE_DRIFT_ERROR = 0.01
NOTABLE_DRIFT_STEP = np.pi / 4
# An error this many times the noise has another cause than noise.
BEYOND_NOISE = 10
# Measured surfaces are linear only to about -6 dB, and still steer well. The wrong link file gives 0 dB or worse.
MAX_MODEL_ERROR = 0.5
# A surface's own error is the same in every frame, so one that rises by these factors comes from damage.
MAX_CHECK_RISE = 10
MAX_PREDICTION_RISE = 5
# Below these (-20 and -23 dB) such a rise does no harm that the frame's figures do not show.
HARMLESS_CHECK_ERROR = 0.01
HARMLESS_ERROR = 0.005
# With this share (-10 dB) of a channel at delays that a comb cannot place, its estimate may be wholly wrong.
MAX_BEYOND_REACH = 0.1
# A sound fit of a fully trained frame has an error of at most this many times the noise.
SOUND_FIT = 2


class Rule(Generic[Quality]):
    """A cause for a drop, when it applies, and what was measured in words."""

    def __init__(
        self, drop: Drop, applies: Callable[[Quality], bool], says: Callable[[Quality], str] | str = ""
    ) -> None:
        self.drop = drop
        self.applies: Callable[[Quality], bool] = applies
        self._says: Callable[[Quality], str] | str = says

    def rejection(self, quality: Quality) -> Rejection:
        return Rejection(self.drop, self._says if isinstance(self._says, str) else self._says(quality))


def _has_changed(quality: SignalQuality) -> bool:
    return quality.reference_change > MAX_REFERENCE_CHANGE


def _is_stuck(quality: SignalQuality) -> bool:
    """A schedule may repeat a pattern, so a standstill counts only where something else is wrong too."""
    is_suspect = not quality.users_heard or _has_changed(quality)
    return is_suspect and bool(quality.still_slots and quality.tones_heard and not quality.blank_slots)


def _one_user_has_stopped(quality: SignalQuality) -> bool:
    others_are_steady = quality.users_heard == 1 or quality.least_reference_change <= MAX_REFERENCE_CHANGE
    return _has_changed(quality) and quality.fade > MAX_FADE and others_are_steady


def _is_beyond_noise(quality: FitQuality) -> bool:
    return quality.is_fully_trained and quality.proven_error > BEYOND_NOISE * quality.noise


def _check_has_risen(quality: FitQuality) -> bool:
    limit = max(MAX_CHECK_RISE * quality.earlier_check_error, HARMLESS_CHECK_ERROR)
    return _is_beyond_noise(quality) and quality.proven_error > limit


def _prediction_has_risen(quality: FitQuality) -> bool:
    """A few wrong training slots show more surely in what the fit leaves unexplained than in the check."""
    limit = max(MAX_PREDICTION_RISE * quality.earlier_prediction, SOUND_FIT * quality.noise, HARMLESS_ERROR)
    return quality.is_fully_trained and quality.predicted_error > limit


def _in_db(ratio: float) -> str:
    return f"{decibels(ratio):.0f} dB"


_SUDDEN = "the error has jumped since the frame before; check that no samples are lost and the surface misses no step"

SIGNAL_RULES: tuple[Rule[SignalQuality], ...] = (
    Rule(Drop.LOST_SAMPLES, lambda quality: quality.gaps > 0),
    Rule(Drop.NAN, lambda quality: quality.invalid_antennas > 0),
    Rule(Drop.CLIPPING, lambda quality: quality.clipped_antennas > 0),
    Rule(Drop.MISMATCH, lambda quality: quality.foreign_tones > 0),
    Rule(
        Drop.INTERFERENCE,
        lambda quality: quality.noise_gain > MAX_NOISE_GAIN,
        "frequency offsets have put two users' combs on top of each other; correct the users' frequencies, raise "
        "sample_rate, or leave training.pilot_length out",
    ),
    Rule(Drop.STUCK_SURFACE, _is_stuck),
    Rule(Drop.NO_SIGNAL, lambda quality: not quality.users_heard),
    Rule(Drop.LOST_SAMPLES, lambda quality: quality.blank_slots > 0),
    Rule(Drop.USER_CHANGED, _one_user_has_stopped),
    Rule(
        Drop.MISMATCH,
        lambda quality: quality.incoherence > MAX_INCOHERENCE,
        "the channel is unrelated from one tone to the next. Either the delay spread is beyond the comb's reach, so "
        "raise training.tones and training.guard; or users, training.tones or training.pilot_length do not match",
    ),
    Rule(Drop.LOST_SAMPLES, lambda quality: quality.slip > MAX_SLIP),
    Rule(
        Drop.MISMATCH,
        _has_changed,
        lambda quality: (
            f"the reference slots differ by {_in_db(quality.reference_change)} of the path through the surface; "
            "either the room changes too fast, or training.reference_every and training.patterns do not match"
        ),
    ),
    Rule(Drop.LOST_SAMPLES, lambda quality: quality.phase_jump > MAX_PHASE_JUMP),
    Rule(
        Drop.INTERFERENCE,
        lambda quality: quality.spoilt_training > MAX_SPOILT_TRAINING or quality.spoilt_check == 1,
        lambda quality: (
            f"bursts spoil {quality.spoilt_training:.0%} of the training slots and {quality.spoilt_check:.0%} of the "
            "check slots; move to a quieter frequency, or check that training.guard covers the surface's settling"
        ),
    ),
    Rule(
        Drop.USER_CHANGED,
        lambda quality: quality.drift_error > MAX_DRIFT_ERROR,
        lambda quality: (
            f"a user's phase drifts enough to limit the NMSE to {_in_db(quality.drift_error)}; "
            "share a 10 MHz reference, lower training.reference_every, or shield the direct path"
        ),
    ),
)

FIT_RULES: tuple[Rule[FitQuality], ...] = (
    Rule(
        Drop.MISMATCH,
        lambda quality: bool(quality.tone_spread) and max(quality.tone_spread, quality.proven_error) > RELIABLE_NMSE,
        "each user's tone sees another channel, since the room's delay spread is too long for this sample_rate; "
        "set training.tones to 52, or lower sample_rate",
    ),
    Rule(
        Drop.MISMATCH,
        lambda quality: quality.beyond_reach > MAX_BEYOND_REACH,
        "the channel fills all delays. Either the delay spread is beyond the comb's reach, so raise training.tones and "
        "training.guard; or frequency offsets have put two users' combs on top of each other",
    ),
    # The link file fitted the frame before, so it is not to blame.
    Rule(Drop.MISMATCH, _check_has_risen, _SUDDEN),
    Rule(
        Drop.MISMATCH,
        lambda quality: _is_beyond_noise(quality) and quality.proven_error > MAX_MODEL_ERROR,
        lambda quality: (
            f"frames are found and steady, but the check slots are off by {_in_db(quality.check_error)}; "
            "the link file does not match the surface's patterns (surface.bits, training.seed or training.schedule)"
        ),
    ),
    Rule(Drop.MISMATCH, _prediction_has_risen, _SUDDEN),
)


def first_rejection(rules: Iterable[Rule[Quality]], quality: Quality) -> Rejection | None:
    for rule in rules:
        if rule.applies(quality):
            return rule.rejection(quality)
    return None


def is_in_sync(quality: SignalQuality) -> bool:
    """Whether the frame is where the receiver expected it."""
    return quality.sync_match > MIN_SYNC_MATCH


def drift_is_notable(quality: SignalQuality, largest_step: float) -> bool:
    return quality.drift_error > NOTABLE_DRIFT_ERROR or largest_step > NOTABLE_DRIFT_STEP


class Trust(NamedTuple):
    """What becomes of an estimate that is not dropped."""

    is_good: bool
    is_unexplained: bool
    """The error is far above what the noise explains."""
    user_limit: float
    """A user whose own error is surely above this counts as not heard."""


def trust_in(quality: FitQuality) -> Trust:
    """An error that is the surface's own may be larger than one from noise, since no better frame will come."""
    is_the_surfaces = quality.is_fully_trained and quality.check_error > BEYOND_NOISE * quality.noise
    if is_the_surfaces and max(quality.check_error, quality.predicted_error) < MAX_MODEL_ERROR:
        is_good = True
    else:
        is_good = max(quality.check_error - quality.doubt, quality.predicted_error) < RELIABLE_NMSE
    user_limit = MAX_MODEL_ERROR if is_the_surfaces else RELIABLE_NMSE
    return Trust(is_good, is_the_surfaces and quality.check_error > HARMLESS_ERROR, user_limit)
