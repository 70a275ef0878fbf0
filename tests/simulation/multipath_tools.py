"""Small wideband links, and plain NumPy measurements of their samples."""

import itertools

import numpy as np
from scipy.io import savemat

from risce import Link
from risce.simulation.channel_model import ChannelModel
from risce.simulation.propagator import Propagator
from support import gaussian

RATE = 20e6
T = 64
FLAT = Link(
    antennas=2,
    users=2,
    sample_rate=RATE,
    surface={"rows": 2, "columns": 3, "bits": 1},
    training={"tones": 13, "pilot_length": T, "guard": 16, "sync_slots": 0},
    simulation={"snr_db": 150, "direct_db": 0},
)
ROOM = FLAT.replace({"simulation.delay_spread": 50e-9})
LAYOUT = FLAT.layouts[0]
TRUE_DB = -60


def heard(link, count=LAYOUT.samples, cuts=(2**30,), sent=None, air=None):
    air = air or Propagator(link)
    sent = link.waveform(air.time + count) if sent is None else sent
    lengths = itertools.cycle(cuts)
    pieces = []
    while air.time < sent.shape[1]:
        if air.between_frames:
            air.play_frame(link.layouts[0].reference)
        run, _ = air.next_run()
        pieces.append(air.propagate(sent[:, air.time : air.time + int(min(run, next(lengths)))]))
    return np.hstack(pieces).astype(complex)


def latched(link, sent, pattern=None):
    air = Propagator(link)
    if pattern is not None:
        air.latch(pattern)
    return air.propagate(sent), air


def measured(link, samples):
    """(tones, S, K): each slot's channel at each tone of each user, by a DFT of its window."""
    layout = link.layouts[0]
    times = np.arange(layout.samples).reshape(-1, layout.slot_length)[:, layout.guard :]
    bins = link.tone_bins.reshape(link.users, -1)
    codes = np.take_along_axis(np.fft.fft(link.pilots), bins, axis=1).reshape(-1, 1, 1)
    tones = np.exp(-2j * np.pi * bins.reshape(-1, 1, 1) * times / layout.pilot_length)
    return np.einsum("fst,kst->fsk", tones, samples[:, times]) / codes


def tones_of(link):
    """The frequency and the user of every tone."""
    bins = link.tone_bins.ravel()
    return bins * link.sample_rate / link.settings.pilot_length, np.arange(len(bins)) * link.users // len(bins)


def expected(link, model):
    frequencies, users = tones_of(link)
    return model.at(frequencies).under(link.layouts[0].patterns)[np.arange(len(users)), :, :, users]


def with_file(tmp_path, suffix=".npz", link=FLAT, **arrays):
    path = tmp_path / f"channels{suffix}"
    np.savez(path, **arrays) if suffix == ".npz" else savemat(path, arrays)
    return link.replace({"simulation": {"channel": str(path), "snr_db": 150, "blockage_db": 0, "file_users": [2, 0]}})


def some_paths(count=4):
    rng = np.random.default_rng(3)
    shapes = {"ris_to_bs": (2, 6), "users_to_ris": (6, 3), "direct": (2, 3)}
    return {name: gaussian(rng, count, *shape) for name, shape in shapes.items()}


def response(gains, delays, frequencies):
    turns = np.exp(-2j * np.pi * frequencies[:, None, None] * np.reshape(delays, (len(gains), -1)))
    return (gains * turns[:, :, None]).sum(axis=1)


def model_of(link):
    return ChannelModel(link, np.random.default_rng(0))
