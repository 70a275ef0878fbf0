"""The ways to train the surface that `gr-risce compare` tries: each a schedule, and the estimator that goes with it."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from risce._arrays import Array
from risce.estimation.methods import make_estimator
from risce.estimation.tracking.tracker import Tracker
from risce.link import Link
from risce.model.channels import Channels
from risce.model.estimate import Estimate
from risce.model.states import random_patterns
from risce.studies.scenes import ANTENNAS, ELEMENTS, SURFACE, USERS, observe
from risce.waveform.schedules import dft_rows


class Recipe(NamedTuple):
    """The training patterns (P, N), and the estimator for a frame (P, K, M) that was measured under them."""

    phi: Array
    estimate: Callable[[Array], Channels]


def one_bit_patterns(patterns: int) -> Array:
    """The "random" schedule of a one-bit link."""
    return random_patterns("training", 0, patterns, ELEMENTS, np.array([1, -1], complex))


def whole_surface(phi: Array, users: int = USERS) -> Recipe:
    return Recipe(phi, make_estimator(phi, ANTENNAS, users, "als"))


def partitioned_rest_off(patterns: int, users: int = USERS) -> Recipe:
    """The paper's partitioning, into the largest sub-surfaces that its Lemma 1 allows. The rest reflect nothing."""
    size = min(ANTENNAS, users)
    parts = ELEMENTS // size
    run = dft_rows(patterns // parts, size)
    estimator = make_estimator(run, ANTENNAS, users)

    def estimate(z: Array) -> Channels:
        found = [estimator(part) for part in np.split(z, parts)]
        return Channels(
            np.hstack([part.ris_to_bs for part in found]),
            np.vstack([part.users_to_ris for part in found]),
            found[0].direct,
        )

    return Recipe(block_diag(*[run] * parts), estimate)


def partitioned_rest_held(patterns: int, users: int = USERS) -> Recipe:
    """The same on a surface that cannot switch elements off: the rest hold still, which costs a pattern each time."""
    size = min(ANTENNAS, users)
    training = {"schedule": "dft", "partition": size, "patterns": patterns}
    phi = Link(antennas=ANTENNAS, users=users, surface=SURFACE, training=training).phi
    return Recipe(phi, make_estimator(phi, ANTENNAS, users, partition=size))


def tracked(
    run: Iterable[Channels], patterns: int, rng: np.random.Generator
) -> Iterator[tuple[Channels, Estimate, int]]:
    """Each frame's truth, a tracker's estimate, and its patterns: `patterns`, or N if it asked for full training."""
    tracker = Tracker(ANTENNAS, USERS, ELEMENTS)
    full = dft_rows(ELEMENTS, ELEMENTS)
    short = one_bit_patterns(patterns)
    for truth in run:
        phi = full if tracker.needs_full_training else short
        yield truth, tracker.update(observe(truth, phi, rng), phi), len(phi)
