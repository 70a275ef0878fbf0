"""Timing that a busy machine disturbs as little as possible."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from risce._arrays import Array, complex_normal, decibels, power
from risce.model.channels import cascade_of


def best_seconds(
    rivals: Mapping[str, Callable[[Any], object]], inputs: Sequence[Any], rounds: int = 7
) -> dict[str, float]:
    """Each rival's mean time for one of `inputs`, in its best round. The rivals take turns."""
    best = dict.fromkeys(rivals, np.inf)
    for _ in range(rounds):
        for name, rival in rivals.items():
            deadline = time.perf_counter() + 0.03
            # A quick rival repeats, so that its time is not that of a cache which a slow one has just emptied.
            while (started := time.perf_counter()) < deadline:
                for each in inputs:
                    rival(each)
                best[name] = min(best[name], (time.perf_counter() - started) / len(inputs))
    return best


def observe(rng: np.random.Generator, ris_to_bs: Array, users_to_ris: Array, phi: Array, snr_db: float) -> Array:
    """Despread pilots at an SNR after despreading."""
    clean = np.tensordot(phi, cascade_of(ris_to_bs, users_to_ris), 1)
    return clean + np.sqrt(phi.shape[1] * 10 ** (-snr_db / 10)) * complex_normal(rng, *clean.shape)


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
