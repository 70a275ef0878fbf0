"""Compiling, or loading from the cache, before samples flow."""

from contextlib import suppress

import numpy as np

from risce._arrays import Array, complex_normal
from risce._errors import RisceError
from risce.beamforming.phases import optimize_phases
from risce.beamforming.precoders import precoded_rates, precoder, sum_rate
from risce.estimation.methods import METHODS, make_estimator
from risce.estimation.tracking.tracker import Tracker
from risce.link import Link
from risce.receiver.check_slots import check_error
from risce.settings.receiver import OBJECTIVES
from risce.settings.surface import uniform_states
from risce.simulation.air import Air
from risce.sync.frame_sync import FrameSync


def _small_link(tracking: bool = False, **keys: object) -> Link:
    training = {"tracking_patterns": 4} if tracking else {}
    return Link(antennas=2, users=2, surface={"rows": 2, "columns": 3}, training=training, **keys)


def _two_frames(link: Link) -> Array:
    air = Air(link)
    received = []
    for _ in range(2):
        air.begin_frame(link.layouts[0].reference, short=False)
        received.append(air.propagate(link.waveform(link.frame_length)))
    return np.hstack(received)


def warm_up_air() -> None:
    _two_frames(_small_link(faults={"frequency_offsets": [1, 1]}))


def warm_up_sync(tracking: bool) -> None:
    link = _small_link(tracking)
    FrameSync(link.layouts, link.tone_bins, link.antennas).push(list(_two_frames(link)))


def warm_up_estimator(method: str) -> None:
    """A noiseless frame passes through the kernels of both precisions."""
    rng = np.random.default_rng(0)
    phi = complex_normal(rng, 12, 6)
    ris_to_bs = complex_normal(rng, 3, 6)
    users_to_ris = complex_normal(rng, 6, 3)
    z = (ris_to_bs * phi[:, None]) @ users_to_ris
    single = np.ones((1, 1, 1), np.complex64)
    check_error(single, single[0], single[0], 1.0, single, 1.0, 1.0, np.ones(1, bool), np.ones(1))
    if method == "tracker":
        tracker = Tracker(3, 3, 6)
        for patterns in (12, 12, 5):
            tracker.update(z[:patterns], phi[:patterns])
        return
    for patterns, noise in ((12, 0), (5, 0.1)):
        with suppress(RisceError):
            make_estimator(phi[:patterns], 3, 3, method)(z[:patterns] + noise * complex_normal(rng, patterns, 3, 3))


def warm_up_steering(states: Array | None) -> None:
    rng = np.random.default_rng(0)
    ris_to_bs = complex_normal(rng, 2, 6)
    users_to_ris = complex_normal(rng, 6, 2)
    for objective in OBJECTIVES:
        optimize_phases(ris_to_bs, users_to_ris, 1.0, objective, states=states)


def warm_up_rates() -> None:
    channel = np.eye(2, dtype=complex)
    sum_rate(channel, precoder(channel, "zf"), 1.0)
    precoded_rates(channel, channel, 1.0)


def compile_receiver() -> None:
    """With `compile_estimators`, which the launcher runs beside it, this fills the cache with every kernel."""
    warm_up_rates()
    warm_up_air()
    warm_up_sync(tracking=True)
    warm_up_steering(uniform_states(1))


def compile_estimators() -> None:
    for method in (*METHODS, "tracker"):
        warm_up_estimator(method)
