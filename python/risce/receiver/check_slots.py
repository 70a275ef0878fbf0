"""An estimate's error without the truth: how well it predicts the check slots, which the fit never saw."""

import numpy as np

from risce._arrays import TINY, Array
from risce._compiled import compiled

# A drifting oscillator disturbs a check slot as it does the training slots. About this share of the phase
# error seen there is the slot's own, and the rest is the estimate's.
OWN_WOBBLE = 0.65
# A user's error is taken to be at least what was seen less this many standard deviations.
_USER_DEVIATIONS = 1.5


@compiled
def check_error(
    cascade: Array,
    direct: Array,
    patterns: Array,
    variance: float,
    measured: Array,
    noise: float,
    predicted_nmse: float,
    own_wobble: float,
    active: Array,
    user_errors: Array,
    least_user_errors: Array,
) -> tuple[float, float, float, float]:
    """Compare `measured` (C, K, M) with the prediction under `patterns` (C, N), whose coefficients have `variance`.

    Returns the error less the slots' own `noise`, its standard deviation, and that noise: each over the
    power that a random pattern varies. Strong users would hide a weak one's error in those, so each user's goes
    into `user_errors`, and the least that it can be into `least_user_errors`. The last value is the largest of those.
    """
    slots, antennas, users = measured.shape
    rows = cascade.reshape(len(cascade), -1)
    through = (patterns @ rows).reshape(measured.shape)
    sizes = np.zeros(antennas * users)
    for element in range(len(rows)):
        for entry in range(len(sizes)):
            sizes[entry] += np.float64(rows[element, entry].real) ** 2 + np.float64(rows[element, entry].imag) ** 2
    heard = active.sum()
    values = slots * (antennas - own_wobble / 2)
    signal = max(sizes.sum() * variance / (antennas * heard), TINY)
    # The noise that falls on one user's hop is the same however weak that user is.
    own_error = predicted_nmse * signal * heard / (antennas + heard - 1)
    total = 0.0
    worst = 0.0
    for user in range(users):
        user_errors[user] = np.nan
        least_user_errors[user] = 0
        if not active[user]:
            continue
        misfit = 0.0
        for slot in range(slots):
            missed = 0.0
            turn = 0.0
            size = TINY
            for antenna in range(antennas):
                predicted = np.complex128(through[slot, antenna, user]) + direct[antenna, user]
                error = measured[slot, antenna, user] - predicted
                missed += error.real**2 + error.imag**2
                turn += (predicted.conjugate() * error).imag
                size += predicted.real**2 + predicted.imag**2
            # A turn of the user's phase would remove turn^2 / size, which is half of one antenna's share.
            misfit += (missed - own_wobble * turn**2 / size) / values
        total += misfit / heard
        own_signal = TINY
        for antenna in range(antennas):
            own_signal += sizes[antenna * users + user] * variance / antennas
        doubt = misfit / np.sqrt(values)
        user_errors[user] = max(misfit - noise, doubt / 2) / own_signal
        least = max(own_error, misfit - noise - _USER_DEVIATIONS * doubt)
        least_user_errors[user] = least / (own_signal - own_error) if own_signal > own_error else np.inf
        worst = max(worst, least_user_errors[user])
    return (total - noise) / signal, total / np.sqrt(values * heard) / signal, noise / signal, worst
