"""What ALS is measured against: TensorLy, and Algorithm 1 as the paper prints it."""

import numpy as np
from scipy.linalg import khatri_rao
from tensorly.cp_tensor import CPTensor
from tensorly.decomposition import parafac

from risce._arrays import Array, complex_normal, power

_ITERATIONS = 20
_TOLERANCE = 1e-5


def _start(z: Array, elements: int) -> tuple[Array, Array]:
    """The paper's eigenvectors where there are enough of them, and else random values."""
    _, antennas, users = z.shape
    if min(antennas, users) < elements:
        rng = np.random.default_rng(0)
        return complex_normal(rng, antennas, elements), complex_normal(rng, users, elements)
    by_antenna = z.transpose(1, 0, 2).reshape(antennas, -1)
    by_user = z.reshape(-1, users).T
    first, second = (np.linalg.eigh(rows @ rows.conj().T)[1][:, -elements:] for rows in (by_antenna, by_user))
    return first, second


def as_printed(z: Array, phi: Array) -> tuple[Array, Array]:
    _, antennas, users = z.shape
    first, second = _start(z, phi.shape[1])
    mode_1 = z.transpose(2, 0, 1).reshape(-1, antennas)
    mode_2 = z.reshape(-1, users)
    for _ in range(_ITERATIONS):
        earlier = first, second
        first = (np.linalg.pinv(khatri_rao(second, phi)) @ mode_1).T
        second = (np.linalg.pinv(khatri_rao(phi, first)) @ mode_2).T
        if all(
            power(new - old).sum() <= _TOLERANCE * power(new).sum()
            for new, old in zip((first, second), earlier, strict=True)
        ):
            break
    return first, second.T


def with_tensorly(z: Array, phi: Array) -> tuple[Array, Array]:
    elements = phi.shape[1]
    start = CPTensor((np.ones(elements), [phi, *_start(z, elements)]))
    weights, (_, first, second) = parafac(
        z, elements, init=start, fixed_modes=[0], n_iter_max=_ITERATIONS, tol=_TOLERANCE
    )
    return first * weights, second.T
