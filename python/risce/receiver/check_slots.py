"""An estimate's error without the truth: how well it predicts the check slots, which the fit never saw."""

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled
from risce.model.estimate import RELIABLE_NMSE

# A drifting oscillator disturbs a check slot as it does the training slots. About this share of the phase
# error seen there is the slot's own, and the rest is the estimate's.
_OWN_WOBBLE = 0.65


@compiled
def check_error(
    cascade: Array,
    direct: Array,
    patterns: Array,
    variance: float,
    measured: Array,
    noise: float,
    predicted_nmse: float,
    active: Array,
    user_errors: Array,
) -> tuple[float, float, float, int]:
    """Compare `measured` (C, K, M) with the prediction under `patterns` (C, N), whose coefficients have `variance`.

    Returns the error less the slots' own `noise`, its standard deviation, and that noise: each over the
    power that a random pattern varies. Strong users would hide a weak one's error in those, so each user's
    goes into `user_errors`; the last value returned counts the users whose own estimate is unreliable.
    """
    slots, antennas, users = measured.shape
    rows = cascade.reshape(len(cascade), -1)
    through = (patterns @ rows).reshape(measured.shape)
    sizes = np.zeros(antennas * users)
    for element in range(len(rows)):
        for entry in range(len(sizes)):
            sizes[entry] += np.float64(rows[element, entry].real) ** 2 + np.float64(rows[element, entry].imag) ** 2
    heard = active.sum()
    values = slots * (antennas - _OWN_WOBBLE / 2)
    signal = max(sizes.sum() * variance / (antennas * heard), 1e-300)
    # The noise that falls on one user's hop is the same however weak that user is.
    own_error = predicted_nmse * signal * heard / (antennas + heard - 1)
    total = 0.0
    unreliable = 0
    for user in range(users):
        misfit = 0.0
        for slot in range(slots if active[user] else 0):
            missed = turn = size = 0.0
            for antenna in range(antennas):
                predicted = np.complex128(through[slot, antenna, user]) + direct[antenna, user]
                error = measured[slot, antenna, user] - predicted
                missed += error.real**2 + error.imag**2
                turn += (predicted.conjugate() * error).imag
                size += predicted.real**2 + predicted.imag**2
            # A turn of the user's phase would remove turn^2 / size, which is half of one antenna's share.
            misfit += (missed - _OWN_WOBBLE * turn**2 / (size + 1e-300)) / values
        total += misfit / heard
        own_signal = 0.0
        for antenna in range(antennas):
            own_signal += sizes[antenna * users + user] * variance / antennas
        doubt = misfit / np.sqrt(values)
        limit = RELIABLE_NMSE * (own_signal - own_error)
        user_errors[user] = max(misfit - noise, doubt / 2) / (own_signal + 1e-300) if active[user] else np.nan
        if active[user] and max(own_error, misfit - noise - 1.5 * doubt) > limit:
            user_errors[user] = np.inf
            unreliable = unreliable + 1
    return (total - noise) / signal, total / np.sqrt(values * heard) / signal, noise / signal, unreliable
