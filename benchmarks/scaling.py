"""How one frame's time and memory grow, on orthogonal schedules."""

import tracemalloc
from functools import partial

import numpy as np

import risce
from risce._arrays import complex_normal
from timing import duration, fresh, median_seconds, print_table

SIZES = (4, 2, 64), (4, 2, 256), (4, 2, 1024), (4, 2, 4096), (16, 2, 256), (16, 16, 256), (64, 16, 256), (64, 64, 256)


def growth() -> None:
    rng = np.random.default_rng(0)
    rows = []
    for antennas, users, elements in SIZES:
        row: list[object] = [(antennas, users, elements)]
        for bits in None, 1:
            side = int(np.sqrt(elements))
            phi = risce.Link(surface={"rows": side, "columns": side, "bits": bits}).phi
            hops = complex_normal(rng, antennas, elements), complex_normal(rng, elements, users)
            z = np.tensordot(phi, hops[0].T[..., None] * hops[1][:, None], 1)
            z += np.sqrt(elements / 100) * complex_normal(rng, *z.shape)
            z = z.astype(np.complex64)
            estimator = risce.make_estimator(phi, antennas, users, direct_path=True)
            estimator(z)
            # The least that any receiver must do with a frame is one transform along the patterns.
            rivals = {"als": estimator, "fft": partial(np.fft.fft, n=elements, axis=0)}
            seconds = median_seconds(rivals, fresh([z]), rounds=3)
            tracemalloc.start()
            estimator(z)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            row += [duration(seconds["als"]), f"{seconds['als'] / seconds['fft']:.1f}x", f"{peak / z.nbytes:.1f}x"]
        rows.append(row)
    columns = "over an FFT of z", "memory over z"
    print_table("ALS with a direct path", ("K, M, N", "DFT rows", *columns, "Hadamard rows", *columns), rows)
