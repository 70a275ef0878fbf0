"""Frames to estimates, each with a measure of its error that needs no truth."""

import time
from typing import Any, NamedTuple

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.estimation.base import Estimate
from risce.estimation.tracking.tracker import Tracker
from risce.link import Link
from risce.model.drops import Drop
from risce.model.records import measurement_fields, record_type
from risce.model.states import random_moments
from risce.receiver.check_slots import check_error
from risce.receiver.link_estimator import link_estimator
from risce.receiver.verdict import Judge, Verdict
from risce.waveform.layout import Slot

# Longer than this, and results and Ctrl-C would be kept waiting.
_BATCH_SECONDS = 0.1


class _Arrays(NamedTuple):
    """Views of one estimate's record."""

    direct: Array
    ris_to_bs: Array
    users_to_ris: Array
    cascade: Array
    check: Array
    active: Array
    user_check_nmse: Array


def estimate_type(link: Link) -> np.dtype[Any]:
    antennas = link.antennas
    users = link.users
    elements = link.elements
    return record_type(
        [
            *measurement_fields(link.layouts[0], antennas, users),
            ("good", np.bool_),
            ("train_short", np.bool_),  # the next frames may be short
            ("unexplained", np.bool_),
            ("method", "S8"),
            ("iterations", np.int64),
            ("predicted_nmse", np.float64),
            ("check_nmse", np.float64),
            ("user_check_nmse", np.float64, (users,)),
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
        self._schedules = [link.phi, *(layout.patterns_of(Slot.TRAINING) for layout in link.layouts[1:])]
        self._check = link.layouts[0].patterns_of(Slot.CHECK).astype(np.complex64), random_moments(link.states)[1]
        direct_path = link.settings.training.direct_path
        self._full_training = len(link.phi) >= link.elements + direct_path
        self._tracker = None
        if len(link.layouts) > 1:
            self._tracker = Tracker(link.antennas, link.users, link.elements, direct_path=direct_path)
        self._previous: Estimate | None = None
        self._judge = Judge()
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
        target[:, : self._shared_bytes] = source[:, : self._shared_bytes]
        target[:, self._shared_bytes :] = 0
        training = frames["training"].astype(complex)
        if not frames["active"].all():
            training *= frames["active"][:, None, None]
        columns = [out[name] for name in _Arrays._fields]
        verdicts = []
        for row, (drop, short, noise) in enumerate(frames[["drop", "short", "noise_var"]].tolist()):
            if row and time.monotonic() > deadline:
                break
            arrays = _Arrays(*[column[row] for column in columns])
            verdict = Verdict(drop) if drop else self._fill(arrays, training[row], short, noise)
            verdicts.append((*verdict, bool(self._tracker and not self._tracker.needs_full_training)))
        out[[*Verdict._fields, "train_short"]][: len(verdicts)] = verdicts
        return len(verdicts)

    def _fill(self, arrays: _Arrays, z: Array, short: bool, noise_var: float) -> Verdict:
        try:
            estimate = self._estimate(z, short, noise_var)
        except RisceError:
            return Verdict(Drop.NO_SIGNAL)
        direct, ris_to_bs, users_to_ris, cascade, check, active, user_errors = arrays
        direct[:] = estimate.direct
        ris_to_bs[:] = estimate.ris_to_bs
        users_to_ris[:] = estimate.users_to_ris
        cascade[:] = estimate.cascade
        error, doubt, noise, unreliable_users = check_error(
            cascade, direct, *self._check, check, noise_var, estimate.predicted_nmse, active, user_errors
        )
        verdict = self._judge(estimate, self._full_training and not short, error, doubt, noise)
        if verdict.good and unreliable_users:
            if unreliable_users == active.sum():
                return verdict._replace(good=False)
            # The others' estimates stand; this user counts as not heard.
            active &= np.isfinite(user_errors)
            direct[:, ~active] = users_to_ris[:, ~active] = cascade[..., ~active] = 0
        return verdict

    def _estimate(self, z: Array, short: bool, noise_var: float) -> Estimate:
        if self._tracker:
            phi = self._schedules[short]
            return self._tracker.update(z[: len(phi)], phi, noise_var=noise_var)
        estimate = self._estimator(z, noise_var=noise_var, start=self._previous)
        if self._link.settings.estimator.warm_start and not self._full_training:
            self._previous = estimate if estimate.reliable else None
        return estimate
