"""A wideband frame's estimate against NumPy loops over the tones, its growth, and the table of docs/receiver.md."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

import risce
from conditions import HEADINGS, condition_row
from risce._arrays import Array, decibels
from risce.estimation.als import alternating_least_squares
from risce.estimation.rank_one import rank_one
from risce.model.channels import cascade_of
from risce.receiver.frame_estimator import FrameEstimator
from risce.reporting.true_error import true_nmse
from risce.simulation.propagator import Propagator
from risce.sync.frame_sync import FrameSync
from room import TOGETHER
from timing import duration, print_table

LINK = risce.Link(
    users=4,
    sample_rate=20e6,
    surface={"bits": 1},
    training={"tones": 52, "pilot_length": 256, "guard": 32},
    simulation={"snr_db": 10, "delay_spread": 50e-9, "direct_db": 10},
)
FRAMES = 12


def recording(link: risce.Link, frames: int) -> tuple[list[Array], Array]:
    """Each frame's samples, and the true cascade."""
    air = Propagator(link)
    parts = []
    for _ in range(frames):
        air.play_frame(link.layouts[0].reference)
        parts.append(air.propagate(link.waveform(air.time + link.frame_length)[:, air.time :]))
    return parts, air.truth.cascade


class Ours:
    """Frame sync and the estimator, each timed."""

    def __init__(self, link: risce.Link) -> None:
        self._sync = FrameSync(link)
        self._estimator = FrameEstimator(link, "als")
        self.sync_seconds: list[float] = []
        self.estimate_seconds: list[float] = []
        self.frame: Any = None
        self.cascade: Any = None

    def take(self, samples: Array) -> None:
        started = time.perf_counter()
        self._sync.push(list(samples))
        frames = self._sync.frames.take(np.empty(len(self._sync.frames), self._sync.frames.dtype))
        self.sync_seconds.append(time.perf_counter() - started)
        for index in range(len(frames)):
            out = np.empty(1, self._estimator.dtype)
            started = time.perf_counter()
            self._estimator(frames[index : index + 1], out)
            self.estimate_seconds.append(time.perf_counter() - started)
            self.frame = frames[index]
            self.cascade = out["channels"]["cascade"][0]


def loop_over_tones(link: risce.Link, training: Array, fit: Callable[[Array, Array], Array]) -> Callable[[], Array]:
    """A Wiener filter for each user, which is given the true delay profile, and then `fit` at each subcarrier."""
    tones = link.settings.training.tones
    z = training.reshape(len(link.phi), -1, link.antennas, link.users)[:, :tones]
    phi = link.phi - link.phi.mean(axis=0)
    noise = 10 ** (-link.settings.simulation.snr_db / 10) / link.settings.despreading_gain

    def correlation(first: Array, second: Array) -> Array:
        return (1 + 2j * np.pi * link.settings.simulation.delay_spread * (first[:, None] - second)) ** -2

    filters = [
        correlation(link.frequencies_hz, own) @ np.linalg.inv(correlation(own, own) + noise / 2 * np.eye(tones))
        for own in link.tones_hz
    ]

    def estimate() -> Array:
        varying = z - z.mean(axis=0)
        smoothed = np.stack([np.tensordot(each, varying[..., user], (1, 1)) for user, each in enumerate(filters)], -1)
        return np.array([fit(subcarrier, phi) for subcarrier in smoothed])

    return estimate


def closed_form(z: Array, phi: Array) -> Array:
    return cascade_of(*rank_one(np.tensordot(phi.conj().T, z, 1) / len(phi)))


def algorithm_1(z: Array, phi: Array) -> Array:
    start = rank_one(np.tensordot(phi.conj().T, z, 1))[1]
    return cascade_of(*alternating_least_squares(z, phi, start))


def against_loops() -> None:
    parts, truth = recording(LINK, FRAMES)
    ours = Ours(LINK)
    peers = {"Algorithm 1 at each subcarrier": algorithm_1, "Least squares and an SVD at each": closed_form}
    seconds: dict[str, list[float]] = {name: [] for name in peers}
    cascades = {}
    for samples in parts:
        ours.take(samples)
        for name, fit in peers.items() if ours.frame is not None else ():
            estimate = loop_over_tones(LINK, ours.frame["training"], fit)
            started = time.perf_counter()
            cascades[name] = estimate()
            seconds[name].append(time.perf_counter() - started)
    own = np.median(ours.estimate_seconds)
    found = {"gr-risce": (own, ours.cascade)} | {name: (np.median(seconds[name]), cascades[name]) for name in peers}
    heard = np.ones(LINK.users, bool)
    rows = [
        (name, duration(each), f"{each / own:.1f}x", f"{decibels(true_nmse(cascade, truth, heard)):.1f} dB")
        for name, (each, cascade) in found.items()
    ]
    print_table("From a frame's tones to its band", ("Estimator", "Median", "Over ours", "NMSE"), rows)


def growth() -> None:
    rows = []
    for tones in (52, 256, 1024, 4096):
        length = 4 * (1 << (tones * 5 // 4 - 2).bit_length())
        size = {"training.tones": tones, "training.pilot_length": length, "surface.rows": 4, "surface.columns": 4}
        link = LINK.replace(size)
        parts, _ = recording(link, FRAMES // 2 + 1)
        ours = Ours(link)
        for samples in parts[:-1]:
            ours.take(samples)
        tracemalloc.start()
        ours.take(parts[-1])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        sync, estimate = (np.median(each[1:-1]) for each in (ours.sync_seconds, ours.estimate_seconds))
        per_tone = (sync + estimate) / tones
        rows.append((tones, duration(sync), duration(estimate), duration(per_tone), f"{peak / tones / 1000:.0f} kB"))
    print_table(
        "One frame of N = 16", ("Tones a user", "Frame sync", "Estimate", "Both, a tone", "Memory, a tone"), rows
    )


def speed() -> None:
    against_loops()
    growth()


ROOM = LINK.replace({"users": 3, "simulation.snr_db": 20, "simulation.direct_db": 15, "beamforming.objective": "gain"})
FAULTS: dict[str, dict[str, Any]] = {
    "Clean": {},
    "A spur of 10 dB among the tones": {"spur_db": 10, "spur_hz": 4.642e6},
    "An I/Q image of -25 dB": {"image_db": -25},
    "3 bursts a frame": {"bursts": 3},
    "Own offsets of 23 kHz": {"frequency_offsets": [23e3, -16e3, 4e3]},
    "of 2.3 % of the sample rate": {"frequency_offsets": [460e3, -320e3, 80e3]},
    "that put two combs together": {"frequency_offsets": [78e3, 0, 0]},
    "A common offset of 60 kHz": {"frequency_offsets": [-60e3] * 3},
    "of 6 % of the sample rate": {"frequency_offsets": [-1.2e6] * 3},
    "The sample clock 20 ppm off": {"clock_ppm": 20},
    "The surface's clock 0.5 % off": {"surface_clock_ppm": 5000},
    "Someone moving, 100 Hz": {"walker_hz": 100},
    "2000 Hz": {"walker_hz": 2000},
    "Phase noise of 1 degree": {"phase_noise_deg": 1},
    "Compression of 1 %": {"compression": 0.01},
    "Two antennas 3 samples late": {"antenna_skew": [0, 0, 3, 3]},
    "40 samples late": {"antenna_skew": [0, 0, 40, 40]},
    "Coupling of 0.11": {"coupling": 0.11},
    "Seven of these together, milder": TOGETHER,
}


def in_a_room() -> None:
    rows = [condition_row(name, ROOM.replace({"faults": faults}), 4, 10) for name, faults in FAULTS.items()]
    for spread in (150, 300):
        rows.append(
            condition_row(f"{spread} ns on each hop", ROOM.replace({"simulation.delay_spread": spread / 1e9}), 4, 10)
        )
    print_table("NMSE of the good frames over the band, in dB", HEADINGS, rows)
