"""The expected error of a fit whose two hops are strongly coupled."""

import numpy as np

from risce._arrays import Array, power
from risce.estimation.bounds import error_traces
from risce.estimation.training import Training


def posterior_nmse(ris_to_bs: Array, users_to_ris: Array, training: Training, noise_var: float) -> float:
    """The cascade's NMSE under a Gaussian approximation of the posterior around balanced hops."""
    antennas, users = len(ris_to_bs), users_to_ris.shape[1]
    if training.elements * min(antennas, users) > 1024:
        return 0.0
    energy = power(ris_to_bs).sum(axis=0) @ power(users_to_ris).sum(axis=1)
    ridge = noise_var / np.sqrt(energy / (training.elements * antennas * users))
    hops = (ris_to_bs, users_to_ris) if users <= antennas else (users_to_ris.T, ris_to_bs.T)
    try:
        return float(noise_var * error_traces(*hops, training.gram, fixed_users=0, ridge=ridge)[2] / energy)
    except np.linalg.LinAlgError:
        return 1.0
