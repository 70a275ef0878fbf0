"""The figures of merit of a batch of estimates, each as an array with NaN where it is unknown."""

from collections.abc import Sequence

import numpy as np

from risce._arrays import Array, power
from risce.beamforming.precoders import precoded_rates
from risce.link import Link
from risce.model.frame_context import FrameContext
from risce.model.states import random_moments
from risce.reporting.perfect_knowledge import Ideal
from risce.waveform.layout import Slot

Metrics = dict[str, Array]
"""Linear ratios, and rates as (frames, 3) in the order of `PRECODERS`."""

UNKNOWN_PATTERN = -1
_RANDOM_PATTERNS = 4


class Meter:
    def __init__(self, link: Link, compare: bool) -> None:
        """`compare` adds the rates under a random surface and with perfect knowledge."""
        self._link = link
        self._compare = compare
        self._layout = link.layouts[0]
        self._mean, self._variance = random_moments(link.states)
        self.ideal = Ideal(link)

    def __call__(self, estimates: Array, contexts: Sequence[FrameContext | None]) -> Metrics:
        link = self._link
        noise = np.maximum(estimates["noise_var"] * self._layout.pilot_length, 1e-300)
        cascades = estimates["cascade"].reshape(len(estimates), link.elements, -1)
        parts = cascades.view(np.float32)
        energy = (
            np.einsum("fnp,fnp->fp", parts, parts)
            .reshape(len(estimates), link.antennas, link.users, 2)
            .sum(axis=(1, 3))
        )
        metrics = {
            "check_nmse": estimates["check_nmse"].copy(),
            "user_check_nmse": estimates["user_check_nmse"].copy(),
            "predicted_nmse": estimates["predicted_nmse"].copy(),
            "user_snr": energy * (abs(self._mean) ** 2 + self._variance) / (link.antennas * noise[:, None]),
            "frequency_offset_hz": np.where(
                estimates["active"], estimates["frequency_offset"] * link.sample_rate, np.nan
            ),
            "drift_deg": np.degrees(estimates["drift"]),
        }
        metrics["snr"] = metrics["user_snr"].sum(axis=1) / np.maximum(estimates["active"].sum(axis=1), 1)
        metrics |= self._hold(estimates, cascades, contexts, energy.sum(axis=1), noise)
        metrics |= self._against_truth(estimates, contexts)
        if self._compare:
            patterns = self._layout.patterns_of(Slot.CHECK)[:_RANDOM_PATTERNS]
            measured = estimates["check"][:, :_RANDOM_PATTERNS]
            expected = (patterns @ cascades).reshape(measured.shape) + estimates["direct"][:, None]
            metrics["random_rate"] = precoded_rates(expected, measured, noise[:, None]).mean(axis=1)
        if (dropped := estimates["drop"] != 0).any():
            for name, values in metrics.items():
                values[dropped] = UNKNOWN_PATTERN if name == "pattern" else np.nan
        return metrics

    def _hold(
        self, estimates: Array, cascades: Array, contexts: Sequence[FrameContext | None], energy: Array, noise: Array
    ) -> Metrics:
        """Precode from the estimate, and judge by the channel that the hold slots measured."""
        halves = estimates["hold"] * estimates["active"][:, None, None]
        direct = estimates["direct"]
        measured = (halves[:, 0] + halves[:, 1]) / 2
        unit_noise = estimates["noise_var"] * estimates["active"].sum(axis=1) * self._link.antennas
        hold_noise = unit_noise / len(self._layout.slots(Slot.HOLD))
        change = power(measured - estimates["reference"] * estimates["active"][:, None]).sum(axis=(1, 2))
        numbers = np.where(change < 0.1 * energy * self._variance + 2 * unit_noise, 0, UNKNOWN_PATTERN)
        patterns = np.repeat(self._layout.reference[None].astype(np.complex64), len(estimates), axis=0)
        for row, context in enumerate(contexts):
            if context and context.coefficients is not None:
                numbers[row] = context.pattern
                patterns[row] = context.coefficients
        known = np.array([bool(context and context.coefficients is not None) for context in contexts]) | (numbers == 0)
        expected = (patterns[:, None] @ cascades).reshape(direct.shape) + direct

        centre = direct + self._mean * cascades.sum(axis=1).reshape(direct.shape) if self._mean else direct
        at_random = np.maximum(power(centre).sum(axis=(1, 2)) + self._variance * energy, 1e-300)
        # With the pattern unknown, one half of the hold slots sets the precoder and the other judges it.
        chosen = known[:, None, None]
        return {
            "pattern": numbers,
            "gain": np.maximum(power(measured).sum(axis=(1, 2)) - hold_noise, 0.1 * hold_noise) / at_random,
            "predicted_gain": np.where(known, power(expected).sum(axis=(1, 2)) / at_random, np.nan),
            "sum_rate": precoded_rates(
                np.where(chosen, expected, halves[:, 0]), np.where(chosen, measured, halves[:, 1]), noise
            ),
        }

    def _against_truth(self, estimates: Array, contexts: Sequence[FrameContext | None]) -> Metrics:
        nmse, bound, perfect = (np.full((len(estimates), *shape), np.nan) for shape in ((), (), (3,)))
        for row, context in enumerate(contexts):
            if context and context.truth and not estimates["drop"][row]:
                nmse[row] = true_nmse(estimates["cascade"][row], context.truth.cascade, estimates["active"][row])
                if self._compare and context.noise_var > 0:
                    bound[row], perfect[row] = self.ideal(context.truth, context.noise_var, context.coefficients)
        # The bound is for unbiased estimates from one frame, and says nothing about those with a prior.
        bound[(estimates["method"] == b"sparse") | (estimates["method"] == b"tracker")] = np.nan
        return {"nmse": nmse, "crb": bound, "perfect_rate": perfect}


def true_nmse(cascade: Array, truth: Array, active: Array) -> float:
    """The NMSE over the users that are heard, up to the phase of each one's oscillator."""
    if not active.all():
        cascade = cascade[..., active]
        truth = truth[..., active]
    turns = np.exp(1j * np.angle(np.einsum("nkm,nkm->m", cascade.conj(), truth)))
    return float(power(cascade * turns - truth).sum() / max(power(truth).sum(), 1e-300))
