"""Frames to estimates, each with a measure of its error that needs no truth."""

import time
from typing import Any

import numpy as np

from risce._arrays import Array, power
from risce._errors import RisceError
from risce.estimation.base import RELIABLE_NMSE, Estimate
from risce.estimation.tracker import Tracker
from risce.frame.drops import Drop
from risce.frame.layout import Slot
from risce.frame.records import measurement_fields, record_type
from risce.frame.states import random_moments
from risce.link import Link
from risce.receiver.estimators import link_estimator

# A frame whose check is this many times worse than both its noise and the frame before was damaged.
_SUDDEN = 10
# A drifting oscillator disturbs a check slot as it does the training slots. About this share of the phase
# error seen there is the slot's own, and the rest is the estimate's.
_OWN_WOBBLE = 0.65
# Longer than this, and results and Ctrl-C would be kept waiting.
_BATCH_SECONDS = 0.1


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
        self._passed_on = [field[0] for field in measurement_fields(link.layouts[0], link.antennas, link.users)]
        self._schedules = [layout.patterns_of(Slot.TRAINING) for layout in link.layouts]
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
        self._estimator = link_estimator(self._link, method)
        self.method = method

    def __call__(self, frames: Array, out: Array) -> int:
        """Write an estimate's record into `out` for each of `frames`, or for the first few if that is slow."""
        deadline, count = time.monotonic() + _BATCH_SECONDS, 0
        out.view(np.uint8)[:] = 0
        for name in self._passed_on:
            out[name] = frames[name]
        training = (frames["training"] * frames["active"][:, None, None]).astype(complex)
        estimates = {}
        for row, (drop, short, noise) in enumerate(frames[["drop", "short", "noise_var"]].tolist()):
            if count and time.monotonic() > deadline:
                break
            count += 1
            if not drop:
                try:
                    estimates[row] = self._estimate(training[row], short, noise)
                except RisceError:
                    out["drop"][row] = Drop.NO_SIGNAL
            if self._tracker:
                out["train_short"][row] = not self._tracker.needs_full_training
        if estimates:
            rows = np.array(list(estimates))
            self._store(out, rows, list(estimates.values()))
            self._judge(out, rows)
        return count

    def _estimate(self, z: Array, short: bool, noise_var: float) -> Estimate:
        if self._tracker:
            phi = self._schedules[short]
            return self._tracker.update(z[: len(phi)], phi, noise_var=noise_var)
        estimate = self._estimator(z, noise_var=noise_var, start=self._previous)
        if self._link.settings.estimator.warm_start and not self._full_training:
            self._previous = estimate if estimate.reliable else None
        return estimate

    @staticmethod
    def _store(out: Array, rows: Array, estimates: list[Estimate]) -> None:
        for name in ("method", "iterations", "predicted_nmse", "direct", "ris_to_bs", "users_to_ris", "cascade"):
            out[name][rows] = [getattr(estimate, name) for estimate in estimates]
        out["good"][rows] = [estimate.reliable for estimate in estimates]

    def _judge(self, out: Array, rows: Array) -> None:
        """Predict the check slots, which the fit never saw, and compare."""
        cascades = out["cascade"][rows].reshape(len(rows), self._link.elements, -1)
        measured, active = out["check"][rows], out["active"][rows]
        predicted = (self._check_patterns @ cascades).reshape(measured.shape) + out["direct"][rows, None]
        antennas = self._link.antennas
        # The part of each misfit that a turn of the user's phase would remove: half of one antenna's share.
        turn = (predicted.conj() * (measured - predicted).astype(complex)).imag.sum(axis=2)
        wobble = (turn**2 / np.maximum(power(predicted).sum(axis=2), 1e-300)).sum(axis=1)
        misfits = power(measured - predicted).sum(axis=(1, 2)) - _OWN_WOBBLE * wobble
        values = len(self._check_patterns) * (antennas - _OWN_WOBBLE / 2) * active.sum(axis=1)
        misfit = (misfits * active).sum(axis=1) / values
        energy = power(cascades).sum(axis=(1, 2)) / (antennas * active.sum(axis=1))
        signal = np.maximum(energy * random_moments(self._link.states)[1], 1e-300)
        error, doubt = (misfit - out["noise_var"][rows]) / signal, misfit / signal / np.sqrt(values)
        out["check_nmse"][rows] = check = np.maximum(error, doubt / 2)
        # Where the check proves the fit's own prediction too hopeful, the check counts.
        proven = error - 3 * doubt
        out["predicted_nmse"][rows] = np.minimum(np.maximum(out["predicted_nmse"][rows], proven), 1)
        out["good"][rows] &= error - doubt < RELIABLE_NMSE

        earlier = np.append(self._previous_check, check[:-1])
        self._previous_check = check[-1]
        wrong = (proven > RELIABLE_NMSE) | (proven > np.maximum(_SUDDEN * earlier, 0.01))
        beyond_noise = proven > _SUDDEN * out["noise_var"][rows] / signal
        # With less than full training a large error may be the method's; that is flagged, not dropped.
        dropped = rows[wrong & beyond_noise & ~out["short"][rows] & self._full_training]
        out["drop"][dropped], out["good"][dropped] = Drop.MISMATCH, False
