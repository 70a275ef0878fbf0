"""Wideband recordings, built from `link.waveform()` and sums of paths, apart from the channel emulator."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import firwin, lfilter

from risce import Link
from risce.model.quality import Findings
from room import Outcome
from signals import receive
from support import db, gaussian


class WideRoom:
    """Each hop has Rayleigh paths with an exponential profile. The path through the surface has power 1.

    Delays are in samples, and frequencies are shares of the sample rate.
    """

    def __init__(
        self,
        antennas=4,
        users=4,
        side=8,
        seed=0,
        snr_db=10,
        direct_db=10,
        spread=1.0,
        frames=3,
        method="als",
        **training,
    ):
        self.link = Link(
            antennas=antennas,
            users=users,
            sample_rate=20e6,
            surface={"rows": side, "columns": side, "bits": 1},
            training={"tones": 52, "pilot_length": 256, "guard": 32} | training,
            estimator={"method": method},
        )
        self.seed, self.frames, self.snr_db = seed, frames, snr_db
        rng = np.random.default_rng(seed)
        self.delays = spread * np.arange(20) / 2
        sizes = np.sqrt(np.exp(-np.arange(20) / 2) / np.exp(-np.arange(20) / 2).sum())[:, None, None]
        self.to_bs = sizes * gaussian(rng, 20, antennas, side**2) / side
        self.from_users = sizes * gaussian(rng, 20, side**2, users)
        self.direct = sizes * gaussian(rng, 20, antennas, users) * 10 ** (direct_db / 20)

    def response(self, paths, frequencies):
        return np.tensordot(np.exp(-2j * np.pi * np.outer(frequencies, self.delays)), paths, 1)

    def hops(self, frequencies):
        return [self.response(paths, frequencies) for paths in (self.to_bs, self.from_users, self.direct)]

    def record(
        self,
        offsets=(3e-4, -2e-4, 1e-4, -3e-4),
        ppm=(2, -2, 0, 1),
        spurs=(),
        image_db=None,
        bursts=0,
        clock=0,
        doppler=0,
        phase_noise_deg=0,
        compression=0,
        skews=0,
        swapped=False,
        silent=(),
        filtered=False,
        short_from=None,
    ):
        """Each user has its own delay, phase and clock. The recording begins in mid-frame."""
        link, rng = self.link, np.random.default_rng([self.seed, 1])
        length, layout = link.settings.pilot_length, link.layouts[0]
        kinds = [short_from is not None and frame > short_from for frame in range(self.frames + 2)]
        patterns = np.vstack([link.layouts[kind].patterns for kind in kinds])
        period = layout.slot_length * (1 + clock)
        end = len(patterns) - 0.85 * len(link.layouts[kinds[-1]].kinds)
        times = np.arange(round(0.6 * layout.samples), round(end * period))
        samples = gaussian(rng, link.antennas, len(times)) * 10 ** (-self.snr_db / 20)
        walkers = gaussian(rng, *self.direct.shape) * np.abs(self.from_users).std(axis=(1, 2))[:, None, None] * 3.8
        for user, amplitudes in enumerate(np.fft.fft(link.waveform(length)) / length):
            is_on = np.abs(amplitudes) > 1e-4
            tones = np.fft.fftfreq(length)[is_on]
            amplitudes = amplitudes[is_on] * np.exp(2j * np.pi * (rng.random() + tones * rng.uniform(0, length)))
            tones = tones * (1 + 1e-6 * np.resize(ppm, link.users)[user]) + np.resize(offsets, link.users)[user]
            wobble = np.radians(phase_noise_deg) * lfilter([0.475], [1, -0.88], rng.normal(size=len(times)))
            if user in silent:
                continue
            to_bs, from_users, direct = self.hops(tones)
            channels = (to_bs * from_users[:, None, :, user]) @ patterns.T + direct[:, :, [user]]
            walker = self.response(walkers, tones)[:, :, user]
            for skew in np.unique(np.resize(skews, link.antennas)):
                antennas = np.flatnonzero(np.resize(skews, link.antennas) == skew)
                slots = ((times - skew) // period).astype(int)
                within = np.exp(2j * np.pi * np.outer(tones, np.arange(period + 2)))
                for slot, first, count in zip(*np.unique(slots, return_index=True, return_counts=True), strict=True):
                    then, run = times[first] - skew, slice(first, first + count)
                    sent = (amplitudes * np.exp(2j * np.pi * tones * then))[:, None] * within[:, :count]
                    heard = channels[:, antennas, slot].T @ sent
                    if doppler:
                        heard += walker[:, antennas].T @ sent * np.exp(2j * np.pi * doppler * times[run])
                    samples[antennas, run] += heard * np.exp(1j * wobble[run])
        for frequency, level_db in spurs:
            samples += 10 ** (level_db / 20) * np.exp(2j * np.pi * (frequency * times + rng.random((link.antennas, 1))))
        for start in rng.integers(0, len(times) - 100, round(bursts * self.frames)):
            samples[:, start : start + 100] += 3 * gaussian(rng, link.antennas, 1) * gaussian(rng, 100)
        samples *= 1 - compression * np.abs(samples) ** 2 / np.mean(np.abs(samples) ** 2)
        if image_db is not None:
            samples += 10 ** (image_db / 20) * np.exp(2j * np.pi * rng.random((link.antennas, 1))) * samples.conj()
        if filtered:
            samples = lfilter(firwin(47, 0.94), 1, samples)
        return np.ascontiguousarray(1j * samples.conj() if swapped else samples, np.complex64)

    def error_db(self, band_cascade, active=None, frequencies_hz=None):
        """Over the band, up to a gain and a delay for each user."""
        link = self.link
        frequencies = (link.frequencies_hz if frequencies_hz is None else frequencies_hz) / link.sample_rate
        to_bs, from_users, _ = self.hops(frequencies)
        truth = np.einsum("fkn,fnm->fnkm", to_bs, from_users)
        error, energy = 0, 0
        for user in np.flatnonzero(np.ones(link.users) if active is None else active):
            found, true = band_cascade[..., user].astype(complex), truth[..., user]
            matches = np.einsum("fnk,fnk->f", found.conj(), true)

            def loss(delay, matches=matches):
                return -np.abs(np.exp(2j * np.pi * delay * frequencies) @ matches)

            reach = min(link.settings.training.tones / 2, 100)
            rough = min(np.arange(-reach, reach, 0.25), key=loss)
            best = minimize_scalar(loss, bounds=(rough - 0.3, rough + 0.3), options={"xatol": 1e-7}, method="bounded")
            error += np.sum(np.abs(true) ** 2) - best.fun**2 / np.sum(np.abs(found) ** 2)
            energy += np.sum(np.abs(true) ** 2)
        return db(error / energy)

    def estimate(self, link=None, **faults):
        estimates = receive(self.record(**faults), link or self.link)
        good = estimates[estimates["good"]]
        true = np.array([self.error_db(each["band_cascade"], each["active"]) for each in good])
        found = Findings(*np.median(good["found"], axis=0)) if len(good) else Findings()
        return Outcome(estimates, true, db(good["check_nmse"]), db(good["predicted_nmse"]), found)


class Factory(WideRoom):
    """The ray-traced hall's paths, each with its delay, for a line of antennas and a square surface."""

    def __init__(self, folder, antennas=4, seed=0, **options):
        super().__init__(antennas, seed=seed, **options)
        to_bs, users = (
            [np.loadtxt(part.splitlines()) for part in (folder / name).read_text().split("<ue>") if part.strip()]
            for name in ("Info_BR.txt", "Info_RM.txt")
        )
        chosen = np.random.default_rng(seed).choice(len(users), self.link.users, replace=False)
        self.paths = [to_bs[0], *(users[user] for user in chosen)]
        self.scale = 1
        to_bs, from_users, _ = self.hops(np.linspace(-0.4, 0.4, 20))
        self.scale = np.mean(np.abs(to_bs) ** 2 @ np.abs(from_users) ** 2) ** -0.5

    def hops(self, frequencies):
        def gains(paths):
            turns = np.radians(paths[:, 0]) - 2 * np.pi * np.outer(frequencies, paths[:, 1] * self.link.sample_rate)
            return 10 ** (paths[:, 2] / 20) * np.exp(1j * turns)

        def array(angles, rows, columns):
            azimuth, elevation = np.radians(angles).T[:, :, None]
            row, column = np.indices((rows, columns)).reshape(2, -1)
            return np.exp(1j * np.pi * (row * np.sin(elevation) + column * np.sin(azimuth) * np.cos(elevation)))

        first, *users = self.paths
        at_bs, at_surface = array(first[:, 5:], 1, self.link.antennas), array(first[:, 3:5], 8, 8)
        to_bs = self.scale * np.einsum("fp,pk,pn->fkn", gains(first), at_bs, at_surface)
        from_users = np.stack([gains(paths) @ array(paths[:, 5:], 8, 8) for paths in users], axis=-1)
        return to_bs, from_users, self.response(self.direct, frequencies)
