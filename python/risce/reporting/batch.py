"""Working out the metrics of a batch of estimates. Every array here has the frames on its first axis."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from risce._arrays import TINY, Array, float_parts, power
from risce.beamforming.estimate_error import error_variance, pattern_error_variance
from risce.beamforming.precoders import precoded_rates
from risce.beamforming.weights import served_rates
from risce.link import Link
from risce.model.channels import channels_in
from risce.model.frame_context import FrameContext
from risce.model.quality import Findings
from risce.model.states import random_moments
from risce.reporting.metrics import METRICS, PATTERN, UNKNOWN_PATTERN, Metrics
from risce.reporting.perfect_knowledge import PerfectKnowledge
from risce.reporting.true_error import true_nmse
from risce.settings.estimators import METHODS, TRACKER
from risce.settings.receiver import PRECODERS
from risce.waveform.layout import Slot

# More check slots would steady the random surface's rate, at a decomposition each.
_RANDOM_PATTERNS = 4
# A band's subcarriers take the check slots in turn, and this many decompositions in all steady that rate as well.
_RANDOM_CHANNELS = 48
# Any other pattern differs from the reference by about twice the power that a random pattern varies.
_SAME_PATTERN_SHARE = 0.1
# A power with its noise taken off stays above this share of that noise, so that it has a value in dB.
_LEAST_SHARE_OF_NOISE = 0.1
# The bound is for unbiased estimates from one frame, and says nothing about those with a prior.
_UNBOUNDED_METHODS = {name.encode() for name, method in METHODS.items() if method.assumes_paths} | {TRACKER.encode()}


class BatchMeter:
    """Gives each batch of a link's estimates its metrics."""

    def __init__(self, link: Link, compare: bool) -> None:
        """`compare` adds the rates under a random surface and with perfect knowledge."""
        self.link = link
        self.compare = compare
        self.perfect_knowledge = PerfectKnowledge(link)
        self.downlink: dict[str, Any] | None = None
        """The modem's latest figures; None in a link without one."""
        self.state_mean, self.state_variance = random_moments(link.states)
        self.random_slots = _random_slots(link.settings.subcarriers, link.settings.training.check_slots)
        """(F, any): the check slots in which each subcarrier shows a random surface's rate."""
        self.random_patterns: Array = link.layouts[0].patterns_of(Slot.CHECK)[self.random_slots]

    def __call__(self, estimates: Array, contexts: Sequence[FrameContext | None]) -> Metrics:
        batch = Batch(self, estimates, contexts)
        metrics = {}
        for metric in METRICS:
            if (values := metric.measure(batch)) is not None:
                metrics[metric.name] = np.array(values, float)
        dropped = batch.measured["drop"] != 0
        if dropped.any():
            for values in metrics.values():
                values[dropped] = np.nan
            batch.hold.numbers[dropped] = UNKNOWN_PATTERN
        return metrics | {PATTERN: batch.hold.numbers}


class Hold(NamedTuple):
    """The hold slots of each frame."""

    halves: Array  # (frames, 2, F, K, M): the channel in the even slots and in the odd ones
    channel: Array  # (frames, F, K, M): their mean
    numbers: Array  # (frames,): the number of the pattern in them
    is_known: Array  # (frames,): whether that pattern's coefficients are known
    patterns: Array  # (frames, N): those coefficients
    expected: Array  # (frames, F, K, M): what the estimate predicts under it, where it is known


class Batch:
    """The estimates' records with what their tags say, and the steps that several metrics share."""

    def __init__(self, meter: BatchMeter, estimates: Array, contexts: Sequence[FrameContext | None]) -> None:
        self._meter = meter
        link = meter.link
        self._link = link
        self._contexts = contexts
        self.measured: Array = estimates["measured"]
        self.fit: Array = estimates["fit"]
        self.found: Any = Findings(*self.measured["found"].T)
        """`Findings`, with an array in each field."""
        self.channels = channels_in(estimates)
        self._users_heard = self.measured["active"].sum(axis=1)
        self._sample_noise = np.maximum(self.measured["noise_var"] * link.settings.despreading_gain, TINY)
        self._slot_shape = len(estimates), -1, link.settings.subcarriers, link.antennas, link.users
        rows = link.settings.subcarriers * link.antennas
        self._slot_noise = self.measured["slot_noise"] * self._users_heard * rows
        self._cascades = self.channels.cascade.reshape(len(estimates), -1, link.elements, link.antennas * link.users)

        energies = _user_energies(self._cascades, link)
        self._varied_power = meter.state_variance * energies.sum(axis=1)
        mean_square = abs(meter.state_mean) ** 2 + meter.state_variance
        self.user_snr: Array = energies * mean_square / (rows * self._sample_noise[:, None])
        self.hold = self._read_hold_slots()
        self._random_power = self._power_under_a_random_pattern()
        self._bounds, self._perfect_rates = self._with_perfect_knowledge()

    def snr(self) -> Array:
        return self.user_snr.sum(axis=1) / np.maximum(self._users_heard, 1)

    def offsets_hz(self) -> Array:
        return np.where(self.measured["active"], self.measured["frequency_offset"] * self._link.sample_rate, np.nan)

    def drift_deg(self) -> Array:
        return np.degrees(self.measured["drift"])

    def phase_noise_deg(self) -> Array:
        return np.degrees(self.found.phase_noise)

    def spur(self) -> Array:
        """The strongest spur's power, over that through the surface."""
        return self.found.spur_power / np.maximum(self.snr() * self._sample_noise, TINY)

    def spur_hz(self) -> Array:
        return np.where(self.found.spurs, self.found.spur_frequency * self._link.sample_rate, np.nan)

    def gain(self) -> Array:
        """The power in the hold slots, less their noise, over that under a random pattern."""
        noise = self._slot_noise / self._link.settings.training.hold_slots
        received = _energies(self.hold.channel)
        return np.maximum(received - noise, _LEAST_SHARE_OF_NOISE * noise) / self._random_power

    def predicted_gain(self) -> Array:
        return np.where(self.hold.is_known, _energies(self.hold.expected) / self._random_power, np.nan)

    def sum_rate(self) -> Array:
        """Precode from the estimate, and judge by the channel that the hold slots measured.

        Where their pattern is unknown, one half of them sets the precoder and the other half judges it.
        """
        hold = self.hold
        is_known = hold.is_known[:, None, None, None]
        believed = np.where(is_known, hold.expected, hold.halves[:, 0])
        actual = np.where(is_known, hold.channel, hold.halves[:, 1])
        error_vars = self._believed_error()
        rates = precoded_rates(believed, actual, self._sample_noise[:, None], error_vars[:, None]).mean(axis=1)
        for row, context in enumerate(self._contexts):
            if context and context.powers is not None and not self.measured["drop"][row]:
                noise_var = self._sample_noise[row]
                rates[row] = served_rates(believed[row], actual[row], noise_var, error_vars[row], context.powers)
        return self._without_unreachable(rates)

    def _believed_error(self) -> Array:
        """The variance of the error in the channel that sets the precoder."""
        hold = self.hold
        of_estimate = pattern_error_variance(self.channels, self.fit["predicted_nmse"], hold.patterns, hold.expected)
        of_half = 2 * self.measured["slot_noise"] / self._link.settings.training.hold_slots
        return np.where(hold.is_known, of_estimate, of_half)

    def random_rate(self) -> Array | None:
        if not self._meter.compare:
            return None
        slots = self._meter.random_slots
        patterns = self._meter.random_patterns
        subcarriers = np.arange(len(slots))[:, None]
        actual = self.measured["check"].reshape(self._slot_shape)[:, slots, subcarriers]
        believed = (patterns @ self._cascades).reshape(actual.shape) + self.channels.direct[:, :, None]
        error_vars = error_variance(self.channels, self.fit["predicted_nmse"], patterns.ravel())
        rates = precoded_rates(believed, actual, self._sample_noise[:, None, None], error_vars[:, None, None])
        return self._without_unreachable(rates.mean(axis=(1, 2)))

    def _without_unreachable(self, rates: Array) -> Array:
        """Channels that were measured at different frequencies never exist together, and nor would their rate."""
        rates[self.found.tone_spread > 0] = np.nan
        return rates

    def delay_spread_ns(self) -> Array | None:
        return 1e9 * self.found.delay_spread / self._link.sample_rate if self._link.combs else None

    def delivery(self, name: str) -> Array | None:
        if self._meter.downlink is None:
            return None
        return np.broadcast_to(self._meter.downlink.get(name, np.nan), (len(self.measured), self._link.users))

    def perfect_rate(self) -> Array:
        return self._perfect_rates

    def bound(self) -> Array:
        return self._bounds

    def true_nmse(self) -> Array:
        errors = np.full(len(self.measured), np.nan)
        for row, context in enumerate(self._contexts):
            if context and context.truth:
                errors[row] = true_nmse(self.channels.cascade[row], context.truth.cascade, self.measured["active"][row])
        return errors

    def _read_hold_slots(self) -> Hold:
        active = self.measured["active"]
        halves = (self.measured["hold"] * active[:, None, None]).reshape(self._slot_shape)
        channel = (halves[:, 0] + halves[:, 1]) / 2
        reference = (self.measured["reference"] * active[:, None]).reshape(channel.shape)
        change = _energies(channel - reference)
        is_known = change < _SAME_PATTERN_SHARE * self._varied_power + 2 * self._slot_noise
        numbers = np.where(is_known, 0, UNKNOWN_PATTERN)
        patterns = np.repeat(self._link.layouts[0].reference[None].astype(np.complex64), len(channel), axis=0)
        for row, context in enumerate(self._contexts):
            if context and context.coefficients is not None:
                is_known[row] = True
                numbers[row] = context.pattern
                patterns[row] = context.coefficients
        expected = (patterns[:, None, None] @ self._cascades).reshape(channel.shape) + self.channels.direct
        return Hold(halves, channel, numbers, is_known, patterns, expected)

    def _power_under_a_random_pattern(self) -> Array:
        steady = self.channels.direct
        if self._meter.state_mean:
            steady = steady + self._meter.state_mean * self.channels.cascade.sum(axis=2)
        return np.maximum(_energies(steady) + self._varied_power, TINY)

    def _with_perfect_knowledge(self) -> tuple[Array, Array]:
        bounds = np.full(len(self.measured), np.nan)
        rates = np.full((len(self.measured), len(PRECODERS)), np.nan)
        if not self._meter.compare:
            return bounds, rates
        for row, context in enumerate(self._contexts):
            if context and context.truth and context.noise_var > 0 and not self.measured["drop"][row]:
                bound, rates[row] = self._meter.perfect_knowledge(
                    context.truth, context.noise_var, context.coefficients, context.powers
                )
                if self.fit["method"][row] not in _UNBOUNDED_METHODS:
                    bounds[row] = bound
        return bounds, rates


def _random_slots(subcarriers: int, check_slots: int) -> Array:
    each = min(math.ceil(_RANDOM_CHANNELS / subcarriers), _RANDOM_PATTERNS, check_slots)
    return np.arange(subcarriers * each).reshape(subcarriers, each) % check_slots


def _user_energies(cascades: Array, link: Link) -> Array:
    """(frames, M): each user's energy in `cascades` (frames, F, N, K M)."""
    parts = float_parts(cascades).reshape(len(cascades), -1, 2 * link.antennas * link.users)
    squares = np.einsum("fnp,fnp->fp", parts, parts)
    return squares.reshape(-1, link.antennas, link.users, 2).sum(axis=(1, 3))


def _energies(channels: Array) -> Array:
    return power(channels).sum(axis=(1, 2, 3))
