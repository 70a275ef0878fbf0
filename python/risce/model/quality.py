"""A frame's quality, as named figures. `rules.py` decides from them what becomes of the frame.

Powers are linear, and relative to the power through the surface unless they say otherwise. Angles are in radians.
"""

from typing import NamedTuple

# An error in the check slots is beyond doubt at this many standard deviations.
PROOF_DEVIATIONS = 3


class SignalQuality(NamedTuple):
    """What the samples show, before any estimate. All are floats, so that a batch of frames fits in one array."""

    gaps: float = 0.0
    """The breaks in the stream that its tags have told of."""
    invalid_antennas: float = 0.0
    """Those with NaN or infinity among their samples."""
    clipped_antennas: float = 0.0
    foreign_tones: float = 0.0
    """The tones that follow the surface and belong to another link file."""
    tones_heard: float = 0.0
    """The users whose tone stands out of the noise."""
    users_heard: float = 0.0
    """The users whose channel the surface changes."""
    sync_match: float = 0.0
    """The share of the sync slots' variation that follows their sequence."""
    slip: float = 0.0
    """By how many samples the switches lie inside the windows at the end of the training, beyond doubt."""
    blank_slots: float = 0.0
    """Those whose samples are all zero."""
    spoilt_slots: float = 0.0
    """Those with far more noise than the rest, as under a burst."""
    spoilt_training: float = 0.0
    """The share of the training slots that is spoilt."""
    spoilt_check: float = 0.0
    """The share of the check slots that is."""
    still_slots: float = 0.0
    """The slots in which the surface stood still although it should have switched."""
    reference_change: float = 0.0
    """The largest difference between two slots of the same pattern, beyond noise and apart from phase."""
    least_reference_change: float = 0.0
    """The same for the steadiest user."""
    fade: float = 0.0
    """For the user that changes most, the share of its power that its weakest reference has lost."""
    phase_jump: float = 0.0
    """The largest step in a user's phase that stands out from its other steps, beyond noise."""
    drift_error: float = 0.0
    """The NMSE that the worst user's drift between references must cost."""
    phase_error: float = 0.0
    """The power of the error that drift and phase noise leave in a slot, over all users."""
    motion: float = 0.0
    """How far the references wander apart from phase, beyond noise. It is 0 in a room that holds still."""
    residual: float = 0.0
    """The power of one sample that no tone explains, in the samples' own units."""
    noise_gain: float = 1.0
    """By what factor the worst user's comb is noisier, since offsets have brought another close to it."""
    incoherence: float = 0.0
    """How far the channel differs between neighbouring tones of a comb: 0 if they are alike, and 1 if unrelated."""


class FitQuality(NamedTuple):
    """What the estimate shows. Errors are NMSEs."""

    is_fully_trained: bool
    """The frame has patterns enough for any channel, so a large error is not the method's."""
    noise: float
    """That of one despread value."""
    predicted_error: float
    """From what the fit leaves unexplained in the training slots."""
    check_error: float
    """In the check slots, less their own noise."""
    doubt: float
    """The standard deviation of `check_error`."""
    earlier_check_error: float
    """That of the frame before."""
    earlier_prediction: float
    """`predicted_error` of the frame before, scaled to this frame's noise."""
    tone_spread: float = 0.0
    beyond_reach: float = 0.0
    """Both as in `Findings`."""

    @property
    def proven_error(self) -> float:
        """The error that the check slots show beyond doubt."""
        return self.check_error - PROOF_DEVIATIONS * self.doubt


class Findings(NamedTuple):
    """What the receiver has found in a frame and corrected. Each is 0 if there was nothing to correct."""

    spurs: float = 0.0
    spur_power: float = 0.0
    """Of the strongest, in the samples' own units."""
    spur_frequency: float = 0.0
    """Of the strongest, in cycles per sample."""
    image: float = 0.0
    """The worst antenna's I/Q image, over the signal."""
    compression: float = 0.0
    """The share of the worst antenna's gain that is lost at the mean power."""
    swapped_iq: float = 0.0
    """1 if I and Q were exchanged."""
    mirror_fits: float = 0.0
    """1 if the tones would fit the link file just as well with I and Q the other way round."""
    users_in_doubt: float = 0.0
    """1 if some users are silent, and the tones would be other users' at another offset."""
    skew: float = 0.0
    """The samples between the earliest antenna and the latest."""
    clock_error: float = 0.0
    """By what share the surface's slots are longer than the link file says."""
    slots_left_out: float = 0.0
    motion: float = 0.0
    """The power of the slow change that was taken out."""
    phase_noise: float = 0.0
    """The RMS of the phase that was fitted to each slot."""
    tone_spread: float = 0.0
    """In a link of one tone a user: the NMSE by which the users' tones see different channels."""
    delay_spread: float = 0.0
    """In a wideband link: the RMS delay spread through the surface, in samples."""
    beyond_guard: float = 0.0
    """The NMSE that it would cost if all of it came after the surface, and so carried one slot into the next."""
    beyond_reach: float = 0.0
    """The share of the channel at delays that the comb can barely tell from others."""
