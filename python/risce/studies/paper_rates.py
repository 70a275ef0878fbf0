"""The sum rates of the paper's Section V, which put no limit on the transmitted power.

They serve the paper's figures only; `risce.sum_rate` gives what a link can reach.
"""

import numpy as np

from risce._arrays import Array, power

PRINTED_MRT = "mrt as printed"
# A singular value below this share of the largest is rounding error, which ZF must not invert.
_RANK_TOLERANCE = 1e-10


def paper_rates(estimated: Array, true: Array, noise_var: float) -> dict[str, float]:
    """The rate of "mrt", "zf" and "mmse" at p_u = 1, for uplink channels (K, M). Equal channels are the perfect case.

    With the downlink estimate H, its error E, and the unnormalised precoder G, user k has the SINR

        |(H G)[k, k]|^2 / (sum_{i != k} |(H G)[k, i]|^2 + eps[k] + noise_var),    eps[k] = sum_i |(E G)[k, i]|^2.

    The paper's own eps multiplies vectors of different lengths; this is the one that its signal model gives.
    Its ZF takes H G = I whatever the rank. Its MRT numerator lacks a square, which `PRINTED_MRT` keeps.
    """
    downlink = estimated.T
    error = (estimated - true).T
    left, values, right = np.linalg.svd(downlink, full_matrices=False)
    inverse = np.divide(1, values, out=np.zeros_like(values), where=values > _RANK_TOLERANCE * values[0])
    rates = {}
    for kind, gains in (("mrt", values), ("zf", inverse), ("mmse", values / (values**2 + noise_var))):
        weights = (right.conj().T * gains) @ left.conj().T
        received = np.eye(len(downlink)) if kind == "zf" else power(downlink @ weights)
        wanted = received.diagonal()
        interference = (received - np.diag(wanted)).sum(axis=1)
        from_error = power(error @ weights).sum(axis=1)
        disturbance = interference + from_error + noise_var
        rates[kind] = float(np.log2(1 + wanted / disturbance).sum())
        if kind == "mrt":
            rates[PRINTED_MRT] = float(np.log2(1 + np.sqrt(wanted) / disturbance).sum())
    return rates
