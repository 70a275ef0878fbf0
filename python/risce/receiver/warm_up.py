"""Compiling the kernels, or loading them from the cache, before samples flow."""

from contextlib import suppress

import numpy as np

from risce._arrays import Array, complex_normal
from risce._errors import RisceError
from risce.beamforming.phases import optimize_phases
from risce.beamforming.precoders import precoded_rates, precoder, sum_rate
from risce.estimation.methods import make_estimator
from risce.estimation.tracking.tracker import Tracker
from risce.link import Link
from risce.model.channels import without_direct_path
from risce.receiver.check_slots import check_error
from risce.settings.estimators import TRACKER
from risce.settings.receiver import OBJECTIVES
from risce.sync.frame_sync import FrameSync

# The kernels serve every size, so the smallest that takes their usual paths will do.
_ANTENNAS = 3
_USERS = 3
_ELEMENTS = 6
_FULL_PATTERNS = 12
_FEW_PATTERNS = 5
_TONES = 8


def _hops(rng: np.random.Generator) -> tuple[Array, Array]:
    return complex_normal(rng, _ANTENNAS, _ELEMENTS), complex_normal(rng, _ELEMENTS, _USERS)


def warm_up_sync(tracking: bool, wideband: bool) -> None:
    training = {"tones": _TONES if wideband else 1, "tracking_patterns": _FEW_PATTERNS if tracking else None}
    link = Link(antennas=_ANTENNAS, users=_USERS, surface={"rows": 1, "columns": _ELEMENTS}, training=training)
    rng = np.random.default_rng(0)
    channel = without_direct_path(*_hops(rng)).under(np.tile(link.reflections(), (3, 1)))
    samples = np.einsum("tkm,mt->kt", channel, link.waveform(len(channel)))
    samples += 0.1 * complex_normal(rng, *samples.shape)
    FrameSync(link).push(list(samples.astype(np.complex64)))


def warm_up_estimator(method: str) -> None:
    rng = np.random.default_rng(0)
    phi = complex_normal(rng, _FULL_PATTERNS, _ELEMENTS)
    z = without_direct_path(*_hops(rng)).under(phi)
    single = np.ones((1, 1, 1), np.complex64)
    check_error(single, single[0], single[0], 1.0, single, 1.0, 1.0, 1.0, np.ones(1, bool), np.ones(1), np.ones(1))
    if method == TRACKER:
        tracker = Tracker(_ANTENNAS, _USERS, _ELEMENTS)
        for patterns in (_FULL_PATTERNS, _FULL_PATTERNS, _FEW_PATTERNS):
            tracker.update(z[:patterns], phi[:patterns])
        return
    # The frame without noise passes through the kernels of both precisions.
    for patterns, noise in ((_FULL_PATTERNS, 0), (_FEW_PATTERNS, 0.1)):
        frame = z[:patterns] + noise * complex_normal(rng, patterns, _ANTENNAS, _USERS)
        with suppress(RisceError):  # Not every method can do with few patterns.
            make_estimator(phi[:patterns], _ANTENNAS, _USERS, method)(frame)


def warm_up_steering(states: Array | None) -> None:
    hops = _hops(np.random.default_rng(0))
    for objective in OBJECTIVES:
        optimize_phases(*hops, 1.0, objective, states=states)


def warm_up_rates() -> None:
    channel = np.eye(2, dtype=complex)
    sum_rate(channel, precoder(channel, "zf"), 1.0)
    precoded_rates(channel, channel, 1.0)
