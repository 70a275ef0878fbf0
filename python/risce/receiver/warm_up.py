"""Compiling the kernels, or loading them from the cache, before samples flow."""

from contextlib import suppress

import numpy as np

from risce._arrays import Array, complex_normal, decibels
from risce._errors import RisceError
from risce.beamforming.phases import optimize_phases
from risce.beamforming.precoders import precoded_rates, precoder, sum_rate
from risce.estimation.methods import make_estimator
from risce.estimation.tracking.tracker import Tracker
from risce.estimation.training import Training
from risce.link import Link
from risce.model.channels import without_direct_path
from risce.receiver.check_slots import check_error
from risce.receiver.storing import fill_cascade
from risce.settings.estimators import TRACKER
from risce.settings.receiver import OBJECTIVES
from risce.sync.frame_sync import FrameSync
from risce.waveform.schedules import dft_rows

# The kernels serve every size, so the smallest that takes their usual paths will do.
_ANTENNAS = 3
_USERS = 3
_ELEMENTS = 6
_FULL_PATTERNS = 12
_FEW_PATTERNS = 5
_TONES = 8
_NOISE = 0.1
# ALS turns to double precision at an SNR of 50 dB after despreading. This leaves a margin for fading.
_SINGLE_PRECISION_DB = 40


def _hops(rng: np.random.Generator) -> tuple[Array, Array]:
    return complex_normal(rng, _ANTENNAS, _ELEMENTS), complex_normal(rng, _ELEMENTS, _USERS)


def warm_up_sync(tracking: bool, wideband: bool) -> None:
    training = {"tones": _TONES if wideband else 1, "tracking_patterns": _FEW_PATTERNS if tracking else None}
    link = Link(antennas=_ANTENNAS, users=_USERS, surface={"rows": 1, "columns": _ELEMENTS}, training=training)
    rng = np.random.default_rng(0)
    channel = without_direct_path(*_hops(rng)).under(np.tile(link.reflections(), (3, 1)))
    samples = np.einsum("tkm,mt->kt", channel, link.waveform(len(channel)))
    samples += _NOISE * complex_normal(rng, *samples.shape)
    FrameSync(link).push(list(samples.astype(np.complex64)))


def warm_up_estimator(method: str, link: Link | None = None) -> None:
    """For `link`, or else for any."""
    single = np.ones((1, 1, 1), np.complex64)
    check_error(single, single[0], single[0], 1.0, single, 1.0, 1.0, 1.0, np.ones(1, bool), np.ones(1), np.ones(1))
    fill_cascade(single, single, single[None].copy())
    # A frame without noise passes through the kernels of both precisions.
    noise = 0.0 if link is None or _may_need_double_precision(link) else _NOISE
    orthogonal = dft_rows(_FULL_PATTERNS, _ELEMENTS)
    _fit("als", orthogonal, noise)  # Repairs use ALS under every method.
    phi = complex_normal(np.random.default_rng(0), _FULL_PATTERNS, _ELEMENTS)
    if method == TRACKER:
        tracker = Tracker(_ANTENNAS, _USERS, _ELEMENTS)
        for patterns in (_FULL_PATTERNS, _FULL_PATTERNS, _FEW_PATTERNS):
            tracker.update(_frame(phi[:patterns], 0.0), phi[:patterns])
        return
    _fit(method, orthogonal, noise)
    if link is None or not Training(link.schedule, link.settings.training.direct_path).is_orthogonal:
        _fit(method, phi, 0.0)
        with suppress(RisceError):  # Not every method can do with few patterns.
            _fit(method, phi[:_FEW_PATTERNS], _NOISE)


def _may_need_double_precision(link: Link) -> bool:
    """A radio's SNR is not known beforehand. Where this guess is wrong, the first such frame loads the kernel."""
    settings = link.settings
    despread_snr_db = settings.simulation.snr_db + decibels(settings.despreading_gain)
    return settings.radio is not None or despread_snr_db > _SINGLE_PRECISION_DB


def _frame(phi: Array, noise: float) -> Array:
    rng = np.random.default_rng(1)
    z = without_direct_path(*_hops(rng)).under(phi)
    return z + noise * complex_normal(rng, *z.shape)


def _fit(method: str, phi: Array, noise: float) -> None:
    make_estimator(phi, _ANTENNAS, _USERS, method)(_frame(phi, noise))


def warm_up_steering(states: Array | None) -> None:
    hops = _hops(np.random.default_rng(0))
    for objective in OBJECTIVES:
        optimize_phases(*hops, 1.0, objective, states=states)


def warm_up_rates() -> None:
    channel = np.eye(2, dtype=complex)
    sum_rate(channel, precoder(channel, "zf"), 1.0)
    precoded_rates(channel, channel, 1.0)
