"""An estimate's error without the truth: how well it predicts the check slots, which the fit never saw."""

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled
from risce.frame.arithmetic import energy

# A drifting oscillator disturbs a check slot as it does the training slots. About this share of the phase
# error seen there is the slot's own, and the rest is the estimate's.
_OWN_WOBBLE = 0.65


@compiled
def check_error(
    cascade: Array, direct: Array, patterns: Array, measured: Array, active: Array, noise: float, variance: float
) -> tuple[float, float, float]:
    """Compare `measured` (C, K, M) with the prediction under `patterns` (C, N), whose coefficients have `variance`.

    Returns the error less the slots' own `noise`, its standard deviation, and that noise: each over the
    power that a random pattern varies.
    """
    slots, antennas, users = measured.shape
    through = (patterns @ cascade.reshape(len(cascade), -1)).reshape(measured.shape)
    misfit = 0.0
    for slot in range(slots):
        for user in range(users):
            missed = turn = size = 0.0
            for antenna in range(antennas if active[user] else 0):
                predicted = np.complex128(through[slot, antenna, user]) + direct[antenna, user]
                error = measured[slot, antenna, user] - predicted
                missed += error.real**2 + error.imag**2
                turn += (predicted.conjugate() * error).imag
                size += predicted.real**2 + predicted.imag**2
            # A turn of the user's phase would remove turn^2 / size, which is half of one antenna's share.
            misfit += missed - _OWN_WOBBLE * turn**2 / (size + 1e-300)
    values = slots * (antennas - _OWN_WOBBLE / 2) * active.sum()
    signal = max(energy(cascade.reshape(-1)) * variance / (antennas * active.sum()), 1e-300)
    return (misfit / values - noise) / signal, misfit / values**1.5 / signal, noise / signal
