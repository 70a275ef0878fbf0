"""Frames to estimates, each with a measure of its error that needs no truth."""

import time
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.estimation.base import EmptyFrameError
from risce.estimation.tracking.tracker import Tracker
from risce.link import Link
from risce.model.channels import channels_in, named_arrays
from risce.model.drops import Drop
from risce.model.estimate import Estimate
from risce.model.records import estimate_type
from risce.model.states import random_moments
from risce.receiver.check_slots import check_error
from risce.receiver.link_estimator import link_estimator
from risce.receiver.verdict import Judge, Verdict
from risce.waveform.layout import Slot

# Longer than this, and results and Ctrl-C would be kept waiting.
_BATCH_SECONDS = 0.1


class FrameEstimator:
    """Runs the link's estimator, or its tracker, on each frame's record, and judges the result."""

    def __init__(self, link: Link, method: str) -> None:
        self._link = link
        self.dtype = estimate_type(link.settings)
        self._schedules = [layout.patterns_of(Slot.TRAINING) for layout in link.layouts]
        self._check_patterns = link.layouts[0].patterns_of(Slot.CHECK).astype(np.complex64)
        _, self._check_variance = random_moments(link.states)
        direct_path = link.settings.training.direct_path
        self._full_training = len(link.phi) >= link.elements + int(direct_path)
        self._tracker = None
        if link.settings.training.tracking_patterns:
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
        out.view(np.uint8).fill(0)
        out["measured"] = frames["measured"]
        measured = out["measured"]
        training = frames["training"].astype(complex)
        if not measured["active"].all():
            training *= measured["active"][:, None, None]
        # Taking a field out of a record costs more than taking a row out of a field.
        columns = named_arrays(channels_in(out), with_cascade=True)
        columns |= {"check": measured["check"], "active": measured["active"], "errors": out["fit"]["user_check_nmse"]}
        drops = measured["drop"]
        fits = []
        for row, (drop, short, noise_var) in enumerate(measured[["drop", "short", "noise_var"]].tolist()):
            if row and time.monotonic() > deadline:
                break
            verdict = Verdict()
            if not drop:
                arrays = {name: column[row] for name, column in columns.items()}
                drops[row], verdict = self._fill(arrays, training[row], short, noise_var)
            fits.append((*verdict, self._may_train_short()))
        out["fit"][[*Verdict._fields, "train_short"]][: len(fits)] = fits
        return len(fits)

    def _may_train_short(self) -> bool:
        return self._tracker is not None and not self._tracker.needs_full_training

    def _fill(self, arrays: dict[str, Any], z: Array, short: bool, noise_var: float) -> tuple[Drop, Verdict]:
        """Estimate one frame into `arrays`, which are views of its record."""
        try:
            estimate = self._estimate(z, short, noise_var)
        except EmptyFrameError as empty:
            return empty.drop, Verdict()
        for name, values in named_arrays(estimate, with_cascade=True).items():
            arrays[name][:] = values
        active = arrays["active"]
        error, doubt, noise, unreliable_users = check_error(
            arrays["cascade"],
            arrays["direct"],
            self._check_patterns,
            self._check_variance,
            arrays["check"],
            noise_var,
            estimate.predicted_nmse,
            active,
            arrays["errors"],
        )
        drop, verdict = self._judge(estimate, self._full_training and not short, error, doubt, noise)
        if verdict.good and unreliable_users:
            if unreliable_users == active.sum():
                return drop, verdict._replace(good=False)
            # The others' estimates stand; this user counts as not heard.
            active &= np.isfinite(arrays["errors"])
            for name in ("direct", "users_to_ris", "cascade"):
                arrays[name][..., ~active] = 0
        return drop, verdict

    def _estimate(self, z: Array, short: bool, noise_var: float) -> Estimate:
        if self._tracker:
            phi = self._schedules[short]
            return self._tracker.update(z[: len(phi)], phi, noise_var=noise_var)
        estimate = self._estimator(z, noise_var=noise_var, start=self._previous)
        if self._link.settings.estimator.warm_start and not self._full_training:
            self._previous = estimate if estimate.reliable else None
        return estimate
