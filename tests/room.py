"""Recordings with the faults of a real room, built apart from the channel emulator."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from risce import Link
from risce.model.quality import Findings
from signals import receive
from support import db, gaussian


class Outcome(NamedTuple):
    """All the estimates' records, and the figures of the good ones in dB."""

    estimates: np.ndarray
    true: np.ndarray
    check: np.ndarray
    predicted: np.ndarray
    found: Findings
    """The median of each."""


class Room:
    """Rayleigh hops and a direct path. Levels are over the path through the surface, which has power 1."""

    def __init__(self, antennas=4, users=3, side=8, seed=0, snr_db=20, direct_db=15, bits=1, frames=10, **training):
        surface = {"rows": side, "columns": side} | ({"bits": bits} if bits else {})
        self.link = Link(antennas=antennas, users=users, surface=surface, training=training)
        self.seed, self.side, self.frames, self.snr_db = seed, side, frames, snr_db
        rng = np.random.default_rng(seed)
        self.to_bs, self.from_users = gaussian(rng, antennas, side**2) / side, gaussian(rng, side**2, users)
        self.direct = gaussian(rng, antennas, users) * 10 ** (direct_db / 20)

    def pilot(self, user):
        """As a share of the sample rate, like every frequency here."""
        return self.link.tone_bins[user] / self.link.settings.pilot_length

    def through(self, patterns, coupling=0):
        """Each element also reflects what its neighbours send it, again and again."""
        if not coupling:
            return np.einsum("kn,pn,nm->pkm", self.to_bs, patterns, self.from_users, optimize=True)
        places = np.indices((self.side, self.side)).reshape(2, -1).T
        distances = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(len(places))
        mutual = coupling * np.exp(-1j * np.pi * distances) / distances * (1 - np.eye(len(places)))
        lit = np.linalg.solve(np.eye(len(places)) - mutual * patterns[:, None], self.from_users[None])
        return self.to_bs @ (patterns[:, :, None] * lit)

    def record(
        self,
        offsets=2e-4,
        spurs=(),
        image_db=None,
        bursts=0,
        burst_db=10,
        clock=0,
        doppler=0,
        phase_noise_deg=0,
        compression=0,
        skews=0,
        coupling=0,
        swapped=False,
        silent=(),
    ):
        """`spurs` are pairs of frequency and dB. The recording begins in mid-frame, and then has whole frames."""
        link, layout, rng = self.link, self.link.layouts[0], np.random.default_rng([self.seed, 1])
        antennas, users = link.antennas, link.users
        period = layout.slot_length * (1 + clock)
        times = np.arange(round(0.6 * layout.samples), round((self.frames + 1.15) * len(layout.kinds) * period))
        frequencies = self.pilot(np.arange(users)) + np.resize(offsets, users)
        wobble = lfilter([np.sqrt(1 - 0.88**2)], [1, -0.88], rng.normal(size=(users, len(times))))
        turns = np.exp(1j * (np.radians(phase_noise_deg) * wobble + 2 * np.pi * rng.random((users, 1))))
        turns[list(silent)] = 0
        channels = self.through(layout.patterns, coupling) + self.direct
        walker = gaussian(rng, antennas, users) * 10 ** (5 / 20) * bool(doppler)
        samples = gaussian(rng, antennas, len(times)) * 10 ** (-self.snr_db / 20)
        for antenna, skew in enumerate(np.resize(skews, antennas)):
            then = times - skew
            channel = channels[(then // period).astype(int) % len(channels), antenna].T
            channel = channel + np.outer(walker[antenna], np.exp(2j * np.pi * doppler * then))
            samples[antenna] += (channel * turns * np.exp(2j * np.pi * np.outer(frequencies, then))).sum(axis=0)
        for frequency, level_db in spurs:
            phases = frequency * times + rng.random((antennas, 1))
            samples += 10 ** (level_db / 20) * np.exp(2j * np.pi * phases)
        for start in rng.integers(0, len(times) - 100, round(bursts * self.frames)):
            samples[:, start : start + 100] += 10 ** (burst_db / 20) * gaussian(rng, antennas, 1) * gaussian(rng, 100)
        samples /= 1 + compression * np.abs(samples) ** 2 / np.mean(np.abs(samples) ** 2)
        if image_db is not None:
            samples += 10 ** (image_db / 20) * np.exp(2j * np.pi * rng.random((antennas, 1))) * samples.conj()
        return np.ascontiguousarray(1j * samples.conj() if swapped else samples, np.complex64)

    def error_db(self, cascade, active, coupling=0, any_antenna_gain=False):
        """In predicting what unseen patterns change, up to a gain for each user that is heard."""
        rng = np.random.default_rng(0)
        shape = (100, self.side**2)
        states = self.link.states
        patterns = np.exp(2j * np.pi * rng.random(shape)) if states is None else rng.choice(states, shape)
        if getattr(self, "_coupling", None) != coupling:
            self._coupling, self._truth = coupling, self.through(patterns, coupling)
        found, true = (each[..., active] for each in (np.tensordot(patterns, cascade, 1), self._truth))
        found, true = found - found.mean(axis=0), true - true.mean(axis=0)
        gains = (found.conj() * true).sum(axis=(0, 1)) / (np.abs(found) ** 2).sum(axis=(0, 1))
        if any_antenna_gain:
            gains = (found.conj() * true).sum(axis=0) / (np.abs(found) ** 2).sum(axis=0)
        return db(np.sum(np.abs(gains * found - true) ** 2) / np.sum(np.abs(true) ** 2))

    def estimate(self, link=None, lone_user_gains=False, **faults):
        """With `lone_user_gains`, a frame with one user is right up to a gain for each antenna."""
        estimates = receive(self.record(**faults), link or self.link)
        good = estimates[estimates["good"]]
        coupling = faults.get("coupling", 0)
        true = [
            self.error_db(each["cascade"], each["active"], coupling, lone_user_gains and each["active"].sum() == 1)
            for each in good
        ]
        found = Findings(*np.median(good["found"], axis=0)) if len(good) else Findings()
        return Outcome(estimates, np.array(true), db(good["check_nmse"]), db(good["predicted_nmse"]), found)


def random_mixture(seed):
    """A room, and about a third of all faults at strengths from slight to well beyond those of a lab."""
    rng = np.random.default_rng([seed, 2])
    antennas, users = rng.choice([1, 2, 4]), rng.choice([1, 2, 3, 4])
    room = Room(
        int(antennas), int(users), int(rng.choice([4, 8])), seed, rng.uniform(0, 30), rng.uniform(-10, 25), frames=4
    )
    near_a_pilot = room.pilot(rng.integers(users)) + rng.normal() * 10 ** rng.uniform(-3.5, -1.5)
    faults = {
        "offsets": rng.uniform(-0.06, 0.06) * rng.integers(2) + rng.uniform(-0.02, 0.02, users),
        "spurs": [(frequency, rng.uniform(-20, 25)) for frequency in (near_a_pilot, *rng.uniform(-0.5, 0.5, 2))][
            rng.integers(2) : rng.integers(2, 4)
        ],
        "image_db": rng.uniform(-45, -15),
        "bursts": rng.uniform(0, 12),
        "burst_db": rng.uniform(-10, 30),
        "clock": rng.uniform(-0.01, 0.01),
        "doppler": rng.choice([-1, 1]) * 10 ** rng.uniform(-5.5, -3),
        "phase_noise_deg": rng.uniform(0, 3),
        "compression": rng.uniform(0, 0.02),
        "skews": rng.integers(0, rng.choice([4, 60]), antennas),
        "coupling": rng.uniform(0, 0.12),
        "silent": [rng.integers(users)] if users > 1 else [],
    }
    return room, {name: value for name, value in faults.items() if rng.random() < 0.35}
