"""`PowerTuner` against the two searches that labs use, on the same channels: the table of docs/measured-data.md."""

import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import risce
from risce._arrays import Array, complex_normal
from timing import duration, print_table

CHANNELS = 11
NOISE_DB = 0.2
Meter = Callable[[Array], float]
Search = Callable[[int, Meter, np.random.Generator], Iterator[Callable[[], Array]]]
"""Takes one reading a step, and yields a function for its best pattern so far."""


def element_by_element(elements: int, read: Meter, rng: np.random.Generator) -> Iterator[Callable[[], Array]]:
    pattern = rng.choice([-1.0, 1.0], elements)
    best = read(pattern)
    while True:
        for element in range(elements):
            yield pattern.copy
            pattern[element] *= -1
            if (power_db := read(pattern)) > best:
                best = power_db
            else:
                pattern[element] *= -1


def conditional_mean(elements: int, read: Meter, rng: np.random.Generator) -> Iterator[Callable[[], Array]]:
    """Each element takes the state under which random patterns gave more power on average."""
    patterns = []
    powers = []
    while True:
        patterns.append(rng.choice([-1.0, 1.0], elements))
        powers.append(10 ** (read(patterns[-1]) / 10))
        yield lambda: np.where((powers - np.mean(powers)) @ np.array(patterns) > 0, 1, -1)


def with_the_model(elements: int, read: Meter, rng: np.random.Generator) -> Iterator[Callable[[], Array]]:
    tuner = risce.PowerTuner(elements)
    while True:
        tuner.tell(read(tuner.ask()))
        yield lambda: tuner.best


def shortfalls(search: Search, cascade: Array, direct: complex, counts: list[int], seed: int) -> list[float]:
    rng = np.random.default_rng([seed, 1])

    def power_db(pattern: Array) -> Array:
        return 20 * np.log10(np.abs(direct + pattern @ cascade))

    # The best one-bit pattern puts every element as near as it can to some common phase.
    optimum = power_db(np.sign(np.outer(np.exp(2j * np.pi * np.arange(1440) / 1440), cascade).real)).max()
    steps = search(len(cascade), lambda pattern: float(power_db(pattern) + NOISE_DB * rng.normal()), rng)
    numbered = zip(range(1, counts[-1] + 1), steps, strict=False)
    return [optimum - power_db(best()) for count, best in numbered if count in counts]


def rows_for(name: str, cascades: list[Array], direct_share: float, counts: list[int]) -> list[list[str]]:
    medians = []
    for search in (element_by_element, conditional_mean, with_the_model):
        started = time.process_time()
        directs = [direct_share * np.linalg.norm(cascade) for cascade in cascades]
        found = [
            shortfalls(search, *each, counts, seed) for seed, each in enumerate(zip(cascades, directs, strict=True))
        ]
        medians.append(np.median(found, axis=0))
    seconds = duration((time.process_time() - started) / (len(cascades) * counts[-1]))
    return [
        [name, str(count), *(f"{each:.1f} dB" for each in row), seconds if count == counts[-1] else ""]
        for count, row in zip(counts, np.transpose(medians), strict=True)
    ]


def against_peers() -> None:
    rng = np.random.default_rng(0)
    rayleigh = [complex_normal(rng, 256) * complex_normal(rng, 256) for _ in range(CHANNELS)]
    rows = rows_for("Rayleigh, N = 256", rayleigh, 1, [256, 512])
    rows += rows_for("with no direct path", rayleigh, 0, [512])
    if Path(file := os.environ.get("RISCE_CHANNELS", "")).is_file():
        hops = np.load(file)
        factory = [hops["ris_to_bs"][0] * hops["users_to_ris"][:, user] for user in range(0, 280, 10)]
        rows += rows_for("The factory, N = 64", factory, 1, [32, 64])
    header = "Channels", "Readings", "Element by element", "Conditional mean", "`PowerTuner`", "Its time a reading"
    print_table("Median shortfall from the optimum", header, rows)
