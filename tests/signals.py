"""Received samples built apart from the channel emulator, from `link.waveform()` and `link.reflections()`."""

from typing import NamedTuple

import numpy as np

from risce import Link
from support import aligned_nmse, db, gaussian

LAB = Link(antennas=4, users=3, surface={"bits": 1}, training={"pilot_length": 32, "guard": 8})
OFFSETS = (0.005, -0.005, 0.0031)


class Signal(NamedTuple):
    samples: np.ndarray
    cascade: np.ndarray
    direct: np.ndarray


def received(
    link=LAB,
    frames=6,
    snr_db=10,
    seed=0,
    *,
    start=0,
    offsets=0.0,
    drift_deg=0,
    direct_db=None,
    dc_db=None,
    powers_db=0,
    settle=0,
):
    """`offsets` are shares of the sample rate; the recording begins `start` samples into a frame."""
    rng, antennas, users = np.random.default_rng(seed), link.antennas, link.users
    cascade = np.einsum("kn,nm->nkm", gaussian(rng, antennas, link.elements), gaussian(rng, link.elements, users))
    reflections = link.reflections().astype(complex)
    level = np.sum(np.abs(cascade) ** 2) / (antennas * users) * np.mean(np.abs(reflections) ** 2)
    direct = gaussian(rng, antennas, users) * (0 if direct_db is None else np.sqrt(level * 10 ** (direct_db / 10)))
    amplitudes = 10 ** (np.broadcast_to(powers_db, users) / 20)
    cascade, direct = cascade * amplitudes, direct * amplitudes
    channel = np.tensordot(reflections, cascade, 1) + direct
    channel = np.mean([np.roll(channel, delay, axis=0) for delay in range(settle + 1)], axis=0)
    count = frames * link.frame_length
    sent = link.waveform(count) * np.exp(2j * np.pi * np.outer(np.broadcast_to(offsets, users), np.arange(count)))
    if np.any(offsets):
        sent *= np.exp(2j * np.pi * rng.random((users, 1)))
    sent *= np.exp(
        1j * np.cumsum(rng.normal(size=sent.shape), axis=1) * np.radians(drift_deg) / np.sqrt(link.frame_length)
    )
    samples = np.einsum("tkm,mft->kft", channel, sent.reshape(users, frames, -1)).reshape(antennas, count)
    samples += np.sqrt(level * 10 ** (-snr_db / 10)) * gaussian(rng, antennas, count)
    if dc_db is not None:
        samples += np.sqrt(level * 10 ** (dc_db / 10)) * gaussian(rng, antennas, 1)
    return Signal(np.ascontiguousarray(samples[:, start:], np.complex64), cascade, direct)


def receive(samples, link=LAB, cuts=(), gaps=()):
    """The estimates' records for `samples`, without GNU Radio."""
    from risce.receiver.frame_estimator import FrameEstimator
    from risce.sync.frame_sync import FrameSync

    sync, estimate = (
        FrameSync(link),
        FrameEstimator(link, link.settings.estimator.method),
    )
    for gap in gaps:
        sync.mark_gap(*gap)
    for part in np.split(samples, cuts, axis=1):
        sync.push(list(part))
    frames = sync.frames.take(np.empty(len(sync.frames), sync.frames.dtype))
    estimates, done = np.empty(len(frames), estimate.dtype), 0
    while done < len(frames):
        done += estimate(frames[done:], estimates[done:])
    return flattened(estimates)


def flattened(estimates):
    """Estimates' records with their fields side by side."""
    columns = {name: estimates[part][name] for part in estimates.dtype.names for name in estimates[part].dtype.names}
    for name in estimates["channels"].dtype.names:
        columns[f"band_{name}"] = columns[name]
        columns[name] = columns[name][:, columns[name].shape[1] // 2]
    flat = np.empty(len(estimates), [(name, values.dtype, values.shape[1:]) for name, values in columns.items()])
    for name, values in columns.items():
        flat[name] = values
    return flat


def errors(estimates, signal):
    """The NMSE of each good estimate."""
    return np.array([aligned_nmse(cascade, signal.cascade) for cascade in estimates["cascade"][estimates["good"]]])


def mean_db(values):
    return db(np.mean(values))
