"""The estimators and the phase optimiser: one thread, one frame a call."""

from functools import partial
from itertools import repeat

import numpy as np

import risce
from peers import as_printed, with_tensorly
from risce._arrays import Array, complex_normal
from risce.model.channels import cascade_of
from risce.simulation.channel_model import ChannelModel
from risce.waveform.schedules import dft_rows
from timing import duration, fresh, mean_nmse_db, median_seconds, observe, print_table

SIZES = (4, 4, 4, 4), (16, 16, 16, 14), (64, 64, 64, 40), (4, 2, 256, 256)
SNR_DB = 20


def _frames(antennas: int, users: int, phi: Array, count: int, kept: float = 0.0) -> tuple[list[Array], list[Array]]:
    """Rayleigh frames, of whose channels each keeps the share `kept` from the one before."""
    rng = np.random.default_rng(0)
    shapes = ((antennas, phi.shape[1]), (phi.shape[1], users))
    hops = [complex_normal(rng, *shape) for shape in shapes]
    frames = []
    truths = []
    for _ in range(count):
        hops = [kept * hop + np.sqrt(1 - kept**2) * complex_normal(rng, *hop.shape) for hop in hops]
        frames.append(observe(rng, hops[0], hops[1], phi, SNR_DB))
        truths.append(cascade_of(*hops))
    return frames, truths


def _over_arithmetic(als: risce.Estimator, frames: list[Array], size: tuple[int, int, int, int]) -> list[object]:
    """The machine's speed varies from second to second, so the matrix product takes turns with ALS."""
    matrix = complex_normal(np.random.default_rng(0), 256, 256).astype(np.complex64)
    seconds = median_seconds({"als": als, "product": lambda _: matrix @ matrix}, fresh(frames), 30)
    rate = 8 * 256**3 / seconds["product"]
    ideal = arithmetic(*size, float(np.median([als(z).iterations for z in frames]))) / rate
    return [size, f"{rate / 1e9:.0f} GFLOP/s", duration(ideal), f"{seconds['als'] / ideal:.1f}x"]


def arithmetic(antennas: int, users: int, elements: int, patterns: int, sweeps: float) -> float:
    """The operations that the Gram form needs, with Hermitian products halved and solves by Cholesky."""
    projection = 8 * elements * antennas * users
    sweep = 2 * projection + (4 + 8) * elements**2 * (antennas + users) + 2 * 4 / 3 * elements**3
    return (patterns + 3) * projection + sweeps * sweep


def against_peers() -> None:
    rows = []
    limits = []
    for size in SIZES:
        phi = dft_rows(size[3], size[2])
        frames, truths = _frames(*size[:2], phi, 40 if size[2] < 64 else 3)
        ours = {method: risce.make_estimator(phi, *size[:2], method) for method in ("als", "vamp")}
        peers = {"printed": partial(as_printed, phi=phi), "tensorly": partial(with_tensorly, phi=phi)}
        nmse = {name: mean_nmse_db([each(z).cascade for z in frames], truths) for name, each in ours.items()}
        nmse |= {name: mean_nmse_db([cascade_of(*each(z)) for z in frames], truths) for name, each in peers.items()}
        seconds = median_seconds({**ours, **peers}, fresh(frames), rounds=11)
        times = [duration(seconds[name]) for name in ("als", "tensorly", "printed")]
        speed_up = min(seconds["printed"], seconds["tensorly"]) / seconds["als"]
        gap = nmse["als"] - min(nmse["printed"], nmse["tensorly"])
        rows.append([size, *times, f"{speed_up:.0f}x", f"{gap:+.2f} dB", f"{seconds['vamp'] / seconds['als']:.2f}x"])
        if size[3] < size[2]:
            limits.append(_over_arithmetic(ours["als"], frames, size))
    header = "K, M, N, P", "ALS", "TensorLy", "As printed", "Speed-up", "NMSE over the better peer", "VAMP over ALS"
    print_table("ALS from a cold start", header, rows)
    print_table("ALS against its arithmetic", ("K, M, N, P", "Matrix products", "Arithmetic", "ALS over that"), limits)


class _Warm:
    def __init__(self, estimator: risce.Estimator) -> None:
        self._estimator = estimator
        self._latest: risce.Estimate | None = None

    def __call__(self, z: Array) -> risce.Estimate:
        self._latest = self._estimator(z, start=self._latest)
        return self._latest


def few_patterns() -> None:
    rows = []
    for size in (8, 8, 64, 24), (64, 64, 64, 16), (8, 4, 64, 40):
        phi = dft_rows(size[3], size[2])
        frames, truths = _frames(*size[:2], phi, 10, kept=0.9995)
        # There and back, so that the last frame leads on to the first.
        frames = frames + frames[-2:0:-1]
        truths = truths + truths[-2:0:-1]
        cold = risce.make_estimator(phi, *size[:2])
        rivals = {"plain": risce.make_estimator(phi, *size[:2], extrapolate=False), "cold": cold, "warm": _Warm(cold)}
        nmse = [mean_nmse_db([rival(z).cascade for z in frames], truths) for rival in rivals.values()]
        seconds = median_seconds(rivals, fresh(frames), rounds=3)
        ratios = seconds["plain"] / seconds["cold"], seconds["cold"] / seconds["warm"]
        rows.append(
            [
                size,
                *map(duration, seconds.values()),
                *(f"{ratio:.1f}x" for ratio in ratios),
                " / ".join(f"{each:.1f}" for each in nmse),
            ]
        )
    header = "K, M, N, P", "No momentum", "Cold", "Warm", "Momentum saves", "Warm start saves", "NMSE of each, dB"
    print_table("ALS below N patterns, with both hops fading slowly", header, rows)


def beyond_the_paper() -> None:
    rng = np.random.default_rng(0)
    link = risce.Link(antennas=8, users=4, surface={"bits": 1}, training={"patterns": 32, "direct_path": False})
    link = link.replace({"simulation.channel": "rician", "simulation.rician_k_db": 25})
    sight = [ChannelModel(link, rng).channels for _ in range(5)]
    frames = [observe(rng, each.ris_to_bs, each.users_to_ris, link.phi, SNR_DB) for each in sight]
    methods = {
        method: risce.make_estimator(link.phi, 8, 4, method, surface_shape=(8, 8))
        for method in ("als", "sparse", "auto")
    }
    seconds = median_seconds(methods, fresh(frames), rounds=3)
    rows = [
        [f"`{name}`, line of sight, K=8, M=4, P=32", duration(each), f"{each / seconds['als']:.1f}x ALS"]
        for name, each in seconds.items()
    ]

    hops = [(complex_normal(rng, 4, 64), complex_normal(rng, 64, 4)) for _ in range(10)]
    for bits in None, 1:
        optimise = partial(risce.optimize_phases, noise_var=6.4, bits=bits)
        cases = [(*each, optimise(*each, objective="rate")) for each in hops]
        rivals = {
            "gain": lambda case, run=optimise: run(*case[:2]),
            "cold": lambda case, run=optimise: run(*case[:2], objective="rate"),
            "warm": lambda case, run=optimise: run(*case[:2], objective="rate", start=case[2]),
        }
        seconds = median_seconds(rivals, repeat(cases), rounds=3)
        for name in "cold", "warm":
            label = f"`rate`, {name}, {'one bit' if bits else 'continuous'}, K=M=4"
            rows.append([label, duration(seconds[name]), f"{seconds[name] / seconds['gain']:.1f}x Algorithm 4"])
    print_table("The other methods at N=64", ("Call", "Time", "Ratio"), rows)
