"""The modem's two ends, with a channel between them that shares no code with them."""

import numpy as np

import risce
from risce.blocks.code_parts import StockCodeParts
from risce.model.decision import Decision
from risce.modem.receiver import UserReceiver
from risce.modem.transmitter import Transmitter

USED_SHARE = 52 / 64


def noise(rng, count, variance):
    return np.sqrt(variance / 2) * rng.standard_normal((count, 2), np.float32).view(np.complex64)[:, 0]


def own_clock(samples, offset, ppm=0.0, delay=0.0):
    """Exact resampling by a chirp transform, and then an oscillator `offset` cycles a sample away."""
    from scipy.signal import czt

    count = len(samples)
    if ppm or delay:
        spectrum = np.fft.fftshift(np.fft.fft(samples) * np.exp(-2j * np.pi * np.fft.fftfreq(count) * delay))
        step = 2j * np.pi * (1 + 1e-6 * ppm) / count
        samples = czt(spectrum, count, np.exp(step)) * np.exp(-step * (count // 2) * np.arange(count)) / count
    return samples * np.exp(2j * np.pi * offset * np.arange(count))


class Bench:
    """One antenna and one user. The SINR is that of a subcarrier."""

    def __init__(self, sinr_db, seed=0, packet_bytes=1000, **keys):
        self.link = risce.Link(antennas=1, users=1, **keys)
        self.rng = np.random.default_rng(seed)
        self.noise_var = 10 ** (-sinr_db / 10) / USED_SHARE
        self.transmitter = Transmitter(self.link, StockCodeParts())
        self.receiver = UserReceiver(self.link, 0, StockCodeParts())
        self.packet_bytes = packet_bytes
        self.sent = []
        self.receptions = []

    def pause(self, packets=40):
        """A frame's silence, and a pause with up to `packets` waiting."""
        queue = self.transmitter.queues[0]
        while len(queue) < packets and queue.has_room(self.packet_bytes):
            self.sent.append(self.rng.bytes(self.packet_bytes))
            queue.add(self.sent[-1])
        band = np.ones((self.link.settings.subcarriers, 1, 1), complex)
        samples = self.transmitter.send(Decision(np.ones(1), band=band, noise_var=self.noise_var), band, "mrt")[0]
        return np.concatenate([np.zeros(self.rng.integers(300, 700)), samples, np.zeros(1000)])

    def hear(self, samples, pieces=1):
        samples = (samples + noise(self.rng, len(samples), self.noise_var)).astype(np.complex64)
        for piece in np.split(samples, np.sort(self.rng.integers(len(samples), size=pieces - 1))):
            self.receptions += self.receiver.add(piece)

    def run(self, pauses, channel=lambda samples: samples, pieces=1):
        for _ in range(pauses):
            self.hear(channel(self.pause()), pieces)
        return self

    @property
    def delivered(self):
        return [packet for reception in self.receptions for packet in reception.packets]

    @property
    def loss(self):
        return 1 - len(self.delivered) / self.transmitter.queues[0].finished

    @property
    def efficiency(self):
        """The bits delivered for each subcarrier of each data symbol, the pilots' not counted."""
        points = sum(len(reception.points) for reception in self.receptions if reception.header.size)
        return 8 * sum(map(len, self.delivered)) / points
