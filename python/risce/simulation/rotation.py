"""The kernel that turns the users' phases. It stands alone, so that a change of the settings does not recompile it."""

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled


@compiled
def turn(sent: Array, phases: Array, steps: Array, walk: Array) -> None:
    """Turn `sent` (M, n) by `phases` (M,), which move on by `steps` (M,) and `walk` (n, M) after each sample."""
    for user in range(len(sent)):
        for index in range(sent.shape[1]):
            sent[user, index] *= np.exp(1j * phases[user])
            phases[user] = (phases[user] + steps[user] + walk[index, user]) % (2 * np.pi)
