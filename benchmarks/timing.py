"""Timing that a busy machine disturbs as little as possible."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from risce._arrays import Array, complex_normal, decibels, power
from risce.model.channels import cascade_of

# Several times the last cache of a processor, so that a frame has left it before its turn comes again.
_POOL_BYTES = 2**27
# A quick rival repeats for this long, so that its own code is not always cold after a slow one's turn.
_TURN_SECONDS = 0.03


def median_seconds(
    rivals: Mapping[str, Callable[[Any], object]], batches: Iterator[Iterable[Any]], rounds: int = 7
) -> dict[str, float]:
    """Each rival's median time for one input. The rivals take turns, of one or more whole `batches`."""
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, rival in rivals.items():
            deadline = time.perf_counter() + _TURN_SECONDS
            while time.perf_counter() < deadline:
                times[name] += [_seconds(rival, each) for each in next(batches)]
    return {name: float(np.median(each)) for name, each in times.items()}


def _seconds(rival: Callable[[Any], object], given: Any) -> float:
    started = time.perf_counter()
    rival(given)
    return time.perf_counter() - started


def fresh(frames: Sequence[Array]) -> Iterator[Array]:
    """`frames` again and again, as a stream delivers them: complex64, and in memory that is not in the cache."""
    batch = np.array(frames, np.complex64)
    copies = max(_POOL_BYTES // batch.nbytes, 2)
    return cycle(np.repeat(batch[None], copies, axis=0))


def observe(rng: np.random.Generator, ris_to_bs: Array, users_to_ris: Array, phi: Array, snr_db: float) -> Array:
    """Despread pilots at an SNR after despreading, in GNU Radio's complex64."""
    clean = np.tensordot(phi, cascade_of(ris_to_bs, users_to_ris), 1)
    noise = np.sqrt(phi.shape[1] * 10 ** (-snr_db / 10)) * complex_normal(rng, *clean.shape)
    return (clean + noise).astype(np.complex64)


def mean_nmse_db(found: Sequence[Array], truths: Sequence[Array]) -> float:
    return float(decibels(np.mean([power(a - b).sum() / power(b).sum() for a, b in zip(found, truths, strict=True)])))


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As Markdown, ready for the performance page."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def duration(seconds: float) -> str:
    return (
        f"{seconds * 1e6:.3g} µs"
        if seconds < 9.995e-4
        else f"{seconds * 1e3:.3g} ms"
        if seconds < 0.9995
        else f"{seconds:.2f} s"
    )
