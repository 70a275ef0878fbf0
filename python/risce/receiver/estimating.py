"""Frames to estimates, each with a measure of its error that needs no truth."""

import time
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.estimation.base import RELIABLE_NMSE, Estimate
from risce.estimation.tracker import Tracker
from risce.frame.drops import Drop
from risce.frame.layout import Slot
from risce.frame.records import measurement_fields, record_type
from risce.frame.states import random_moments
from risce.link import Link
from risce.receiver.checking import check_error
from risce.receiver.estimators import link_estimator

# A frame whose check is this many times worse than both its noise and the frame before was damaged.
_SUDDEN = 10
# Longer than this, and results and Ctrl-C would be kept waiting.
_BATCH_SECONDS = 0.1
_VERDICT = ["drop", "good", "method", "iterations", "predicted_nmse", "check_nmse", "train_short"]
_Verdict = tuple[int, bool, str, int, float, float]


def estimate_type(link: Link) -> np.dtype[Any]:
    antennas, users, elements = link.antennas, link.users, link.elements
    return record_type(
        [
            *measurement_fields(link.layouts[0], antennas, users),
            ("good", np.bool_),
            ("train_short", np.bool_),  # the next frames may be short
            ("method", "S8"),
            ("iterations", np.int64),
            ("predicted_nmse", np.float64),
            ("check_nmse", np.float64),
            ("direct", np.complex64, (antennas, users)),
            ("ris_to_bs", np.complex64, (antennas, elements)),
            ("users_to_ris", np.complex64, (elements, users)),
            ("cascade", np.complex64, (elements, antennas, users)),
        ]
    )


class FrameEstimator:
    def __init__(self, link: Link, method: str) -> None:
        self._link = link
        self.dtype = estimate_type(link)
        self._shared_bytes = np.dtype(
            measurement_fields(link.layouts[0], link.antennas, link.users), align=True
        ).itemsize
        self._variance = random_moments(link.states)[1]
        self._schedules = [link.phi, *(layout.patterns_of(Slot.TRAINING) for layout in link.layouts[1:])]
        self._check_patterns = link.layouts[0].patterns_of(Slot.CHECK).astype(np.complex64)
        direct_path = link.settings.training.direct_path
        self._full_training = len(link.phi) >= link.elements + direct_path
        self._tracker = None
        if len(link.layouts) > 1:
            self._tracker = Tracker(link.antennas, link.users, link.elements, direct_path=direct_path)
        self._previous: Estimate | None = None
        self._previous_check = np.inf
        self.set_method(method)

    def set_method(self, method: str) -> None:
        """Prepare `method` in the caller's thread; frames go on with the old one until it is ready."""
        if self._tracker and method != "als":
            raise RisceError(
                f'training.tracking_patterns uses the tracker, so the method must stay "als", not {method!r}'
            )
        self._estimator = link_estimator(self._link, method)
        self.method = method

    def __call__(self, frames: Array, out: Array) -> int:
        """Write an estimate's record into `out` for each of `frames`, or for the first few if that is slow."""
        deadline = time.monotonic() + _BATCH_SECONDS
        # Both records begin with the same fields.
        source, target = (records.view(np.uint8).reshape(len(frames), -1) for records in (frames, out))
        target[:, : self._shared_bytes], target[:, self._shared_bytes :] = source[:, : self._shared_bytes], 0
        training, checks, active = frames["training"].astype(complex), frames["check"], frames["active"]
        if not active.all():
            training *= active[:, None, None]
        arrays, verdicts = [out[name] for name in ("direct", "ris_to_bs", "users_to_ris", "cascade")], []
        for row, (drop, short, noise) in enumerate(frames[["drop", "short", "noise_var"]].tolist()):
            if row and time.monotonic() > deadline:
                break
            verdict: _Verdict = (drop, False, "", 0, 0.0, 0.0)
            if not drop:
                try:
                    estimate = self._estimate(training[row], short, noise)
                except RisceError:
                    verdict = (Drop.NO_SIGNAL, *verdict[1:])
                else:
                    arrays[0][row], arrays[1][row] = estimate.direct, estimate.ris_to_bs
                    arrays[2][row], arrays[3][row] = estimate.users_to_ris, estimate.cascade
                    check = check_error(
                        arrays[3][row],
                        arrays[0][row],
                        self._check_patterns,
                        checks[row],
                        active[row],
                        noise,
                        self._variance,
                    )
                    verdict = self._judge(estimate, short, *check)
            verdicts.append((*verdict, bool(self._tracker and not self._tracker.needs_full_training)))
        out[_VERDICT][: len(verdicts)] = verdicts
        return len(verdicts)

    def _estimate(self, z: Array, short: bool, noise_var: float) -> Estimate:
        if self._tracker:
            phi = self._schedules[short]
            return self._tracker.update(z[: len(phi)], phi, noise_var=noise_var)
        estimate = self._estimator(z, noise_var=noise_var, start=self._previous)
        if self._link.settings.estimator.warm_start and not self._full_training:
            self._previous = estimate if estimate.reliable else None
        return estimate

    def _judge(self, estimate: Estimate, short: bool, error: float, doubt: float, noise: float) -> _Verdict:
        check, proven = max(error, doubt / 2), error - 3 * doubt
        earlier, self._previous_check = self._previous_check, check
        is_wrong = proven > min(RELIABLE_NMSE, max(_SUDDEN * earlier, 0.01)) and proven > _SUDDEN * noise
        # With less than full training a large error may be the method's; that is flagged, not dropped.
        drop = Drop.MISMATCH if is_wrong and self._full_training and not short else Drop.NONE
        good = not drop and estimate.reliable and error - doubt < RELIABLE_NMSE
        # Where the check proves the fit's own prediction too hopeful, the check counts.
        return drop, good, estimate.method, estimate.iterations, min(max(estimate.predicted_nmse, proven), 1), check
