"""Frames to estimates, each with a measure of its error that needs no truth."""

import time
from typing import Any

import numpy as np

from risce._arrays import TINY, Array
from risce._errors import RisceError
from risce.estimation.base import EmptyFrameError
from risce.link import Link
from risce.model.channels import channels_in, named_arrays, stacked
from risce.model.drops import Drop, Rejection
from risce.model.estimate import RELIABLE_NMSE, Estimate
from risce.model.quality import PROOF_DEVIATIONS, Findings
from risce.model.records import estimate_type
from risce.model.states import random_moments
from risce.receiver.band_smoother import BandSmoother, Spread
from risce.receiver.check_slots import OWN_WOBBLE, check_error
from risce.receiver.link_estimator import link_estimator
from risce.receiver.repairs import Repaired, Repairs
from risce.receiver.storing import store_channels
from risce.receiver.subcarriers import Subcarriers
from risce.receiver.verdict import Check, Judge, Verdict
from risce.waveform.layout import Slot
from risce.waveform.mirror import patterns_hide_conjugation

# Longer than this, and results and Ctrl-C would be kept waiting.
_BATCH_SECONDS = 0.1
# A smaller error of phase than this is rounding.
_LEAST_PHASE_ERROR = 1e-20
_SKEW = Findings._fields.index("skew")
_LEFT_OUT = Findings._fields.index("slots_left_out")
_PHASE_NOISE = Findings._fields.index("phase_noise")
_TONE_SPREAD = Findings._fields.index("tone_spread")
_SPREAD = [Findings._fields.index(name) for name in Spread._fields]
_SWAPPED = Rejection(
    Drop.MISMATCH, "the frames fit the link file only with I and Q swapped; exchange them where the samples are made"
)


class FrameEstimator:
    """Repairs each frame's record, runs the link's estimator or its tracker on it, and judges the result."""

    def __init__(self, link: Link, method: str) -> None:
        self._link = link
        self.dtype = estimate_type(link.settings)
        self._check_patterns = link.layouts[0].patterns_of(Slot.CHECK).astype(np.complex64)
        _, self._check_variance = random_moments(link.states)
        self._subcarriers = Subcarriers(link)
        self._smoother = BandSmoother(link, link.combs) if link.combs else None
        self._judge = Judge()
        self.max_delay = np.inf
        """A frame that has waited for more seconds is skipped, if a newer one waits too."""
        self._least_user_errors = np.zeros(link.users)
        self.set_method(method)
        self._repairs = Repairs(link)

    def set_method(self, method: str) -> None:
        """Prepare `method` in the caller's thread; frames go on with the old one until it is ready."""
        if self._subcarriers.trackers and method != "als":
            raise RisceError(
                f'training.tracking_patterns uses the tracker, so the method must stay "als", not {method!r}'
            )
        self._estimator = link_estimator(self._link, method)
        self.method = method

    def __call__(self, frames: Array, out: Array) -> int:
        """Write an estimate's record into `out` for each of `frames`, or for the first few if that is slow."""
        deadline = time.monotonic() + _BATCH_SECONDS
        out.view(np.uint8).fill(0)
        out["measured"] = frames["measured"]
        measured = out["measured"]
        training = frames["training"]
        if not measured["active"].all():
            training = training * measured["active"][:, None, None]
        # Taking a field out of a record costs more than taking a row out of a field.
        columns = named_arrays(channels_in(out), with_cascade=True)
        columns |= {name: measured[name] for name in ("check", "active", "found", "phase_error")}
        columns |= {"errors": out["fit"]["user_check_nmse"], "excess": frames["training_excess"], "measured": measured}
        columns["profile"] = out["fit"]["delay_profile"]
        fits = []
        rows = measured[["drop", "short", "noise_var", "arrived"]].tolist()
        for row, (drop, short, noise_var, arrived) in enumerate(rows):
            if row and time.monotonic() > deadline:
                break
            verdict = Verdict()
            if not drop and row < len(frames) - 1 and time.monotonic() > arrived + self.max_delay:
                measured["drop"][row] = Drop.OVERLOAD
            elif not drop:
                arrays = {name: column[row] for name, column in columns.items()}
                rejection, verdict = self._fill(arrays, Repaired(training[row], noise_var), short)
                if rejection:
                    measured["drop"][row] = rejection.drop
                    measured["diagnosis"][row] = rejection.diagnosis.encode()
            fits.append((*verdict, self._subcarriers.may_train_short))
        out["fit"][[*Verdict._fields, "train_short"]][: len(fits)] = fits
        return len(fits)

    def _fill(self, arrays: dict[str, Any], frame: Repaired, short: bool) -> tuple[Rejection | None, Verdict]:
        """Estimate one frame into `arrays`, which are views of its record."""
        try:
            frame, estimate, check = self._repair_and_fit(arrays, frame, short)
        except EmptyFrameError as empty:
            return Rejection(empty.drop), Verdict()
        if arrays["phase_error"] > _LEAST_PHASE_ERROR and not frame.phase_noise:
            # Eight check slots show an error of phase only roughly, and a fit with nothing to spare not at all.
            taken_for_channel = 1 - max(self._repairs.spare_share(arrays["active"]), 0)
            estimate.predicted_nmse = max(estimate.predicted_nmse, taken_for_channel * arrays["phase_error"])
        is_fully_trained = self._subcarriers.is_fully_trained and not short
        rejection, verdict, user_limit = self._judge(
            estimate, is_fully_trained, check, frame.unseen_error, arrays["found"]
        )
        if rejection and not self._smoother and self._fits_conjugated(arrays, frame):
            return _SWAPPED, verdict
        if verdict.good and check.worst_user > user_limit:
            verdict = verdict._replace(good=_leave_out_users(arrays, self._least_user_errors > user_limit))
        if verdict.good and not short:
            self._repairs.earlier = frame.z.copy()
        return rejection, verdict

    def _repair_and_fit(self, arrays: dict[str, Any], frame: Repaired, short: bool) -> tuple[Repaired, Estimate, Check]:
        repairs = self._repairs
        measured = arrays["measured"]
        found = arrays["found"]
        if self._smoother:
            frame = self._across_the_band(arrays, frame, short)
        else:
            repairs.note_skew(found[_SKEW])
        if repairs.has_delays:
            frame = frame._replace(z=repairs.undo_delays(frame.z, measured, repairs.delays))
        if found[_LEFT_OUT] and not short and arrays["excess"].any():
            frame = repairs.filled(frame, arrays["excess"], arrays["active"])
        if self._smoother:
            return frame, *self._fit(arrays, frame, short)
        # The tracker must see each frame only once, so its frames cannot be tried without repairs first.
        goes_in_depth = not short and (repairs.is_helping or bool(self._subcarriers.trackers))
        if goes_in_depth:
            frame = repairs.in_depth(frame, measured)
        estimate, check = self._fit(arrays, frame, short)
        if not (short or goes_in_depth) and repairs.is_worth_trying(_misfit(estimate, check)):
            goes_in_depth = True
            frame = repairs.in_depth(frame, measured)
            if repairs.is_helping:
                estimate, check = self._fit(arrays, frame, short)
        if goes_in_depth:
            repairs.note_try(_misfit(estimate, check))
            found[_PHASE_NOISE] = frame.phase_noise
            found[_TONE_SPREAD] = repairs.tone_spread
        if repairs.has_delays:
            found[_SKEW] = max(found[_SKEW], np.ptp(repairs.delays))
        return frame, estimate, check

    def _fit(self, arrays: dict[str, Any], frame: Repaired, short: bool) -> tuple[Estimate, Check]:
        noises = [frame.noise * share for share in frame.noise_shape]
        estimate = self._subcarriers.estimate(self._estimator, frame.z, noises, arrays["excess"], short)
        store_channels(estimate, arrays)
        return estimate, self._check(arrays, arrays["check"], frame, estimate)

    def _check(self, arrays: dict[str, Any], seen: Array, frame: Repaired, estimate: Estimate) -> Check:
        patterns = self._check_patterns
        noise = frame.noise
        if arrays["found"][_LEFT_OUT]:
            is_sound = arrays["measured"]["check_excess"] == 0
            patterns = patterns[is_sound]
            seen = seen[is_sound]
            noise = float(arrays["measured"]["slot_noise"])
        # Where each training slot was given a phase of its own, each check slot has one too.
        own_wobble = 1.0
        if not frame.phase_noise:
            own_wobble = OWN_WOBBLE if arrays["phase_error"] > _LEAST_PHASE_ERROR else 0.0
        check = Check(
            *check_error(
                stacked(arrays["cascade"]),
                arrays["direct"].reshape(seen.shape[1:]),
                patterns,
                self._check_variance,
                seen,
                noise,
                estimate.predicted_nmse,
                own_wobble,
                arrays["active"],
                arrays["errors"],
                self._least_user_errors,
            )
        )
        if frame.user_errors is None:
            return check
        np.maximum(arrays["errors"], frame.user_errors, out=arrays["errors"])
        np.maximum(self._least_user_errors, frame.user_errors, out=self._least_user_errors)
        # Smoothing leaves the subcarriers only as many independent values as it leaves them noise.
        kept = min(noise / (arrays["measured"]["noise_var"] + TINY), 1)
        doubt = check.doubt / np.sqrt(max(kept, 1 / len(frame.noise_shape)))
        return check._replace(doubt=doubt, worst_user=self._least_user_errors.max())

    def _across_the_band(self, arrays: dict[str, Any], frame: Repaired, short: bool) -> Repaired:
        """Bring all the slots from the users' own tones to the subcarriers. The record's are changed in place."""
        assert self._smoother is not None
        measured = arrays["measured"]
        link = self._link
        patterns = len(link.layouts[short].slots(Slot.TRAINING))
        parts = frame.z[:patterns], measured["check"], measured["hold"], measured["reference"][None]
        slots = np.concatenate(parts).reshape(-1, link.settings.subcarriers, link.antennas, link.users)
        excess = np.append(arrays["excess"][:patterns], measured["check_excess"])
        is_random = np.zeros(len(slots), bool)
        is_random[: len(excess)] = excess == 0
        offsets = 2 * np.pi * measured["frequency_offset"]
        tones = slots[:, : link.settings.training.tones]
        smoothed = self._smoother(tones, is_random, frame.noise, offsets, measured["active"])
        ends = np.cumsum([len(part) for part in parts])[:-1]
        z, *others = np.split(smoothed.slots.reshape(len(slots), -1, link.users), ends)
        for part, values in zip(parts[1:], others, strict=True):
            part[:] = values
        noise = float(smoothed.noises.mean()) + TINY
        measured["slot_noise"] = noise
        arrays["excess"] = arrays["excess"] * (noise / (frame.noise + TINY))
        arrays["found"][_SPREAD] = smoothed.spread
        arrays["profile"][:] = smoothed.profile
        return Repaired(
            z,
            noise,
            unseen_error=smoothed.unseen_error,
            noise_shape=tuple(smoothed.noises / noise),
            user_errors=smoothed.user_errors,
        )

    def _fits_conjugated(self, arrays: dict[str, Any], frame: Repaired) -> bool:
        """Where the tones mirror each other, only complex patterns show that I and Q are swapped."""
        if patterns_hide_conjugation(self._link.layouts[0]) or len(frame.z) != len(self._link.schedule):
            return False
        estimate = self._estimator(frame.z.conj(), noise_var=frame.noise)
        trial = arrays | {name: getattr(estimate, name)[None].astype(np.complex64) for name in ("cascade", "direct")}
        trial["cascade"] = np.ascontiguousarray(trial["cascade"])
        return self._check(trial, arrays["check"].conj(), frame, estimate).error < RELIABLE_NMSE


def _misfit(estimate: Estimate, check: Check) -> float:
    """The error over the noise. Not every method learns from what it leaves unexplained, so the check counts too."""
    return max(estimate.predicted_nmse, check.error - PROOF_DEVIATIONS * check.doubt) / (check.noise + TINY)


def _leave_out_users(arrays: dict[str, Any], is_unreliable: Array) -> bool:
    """These users count as not heard, and the others' estimates stand. Returns False if there are no others."""
    arrays["errors"][is_unreliable] = np.inf
    active = arrays["active"]
    if not (active & ~is_unreliable).any():
        return False
    active &= ~is_unreliable
    for name in ("direct", "users_to_ris", "cascade"):
        arrays[name][..., ~active] = 0
    return True
