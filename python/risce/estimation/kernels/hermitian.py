"""Inverses of Hermitian positive-definite matrices, for the estimators that are written in NumPy."""

import numpy as np
from scipy.linalg import lapack

from risce._arrays import Array
from risce._compiled import compiled
from risce.estimation.kernels.planar import empty, fill, invert, to_complex, to_planar

# Below this size a matrix stays in the cache, where the compiled elimination beats LAPACK.
_LAPACK_FROM = 200


def inverses(matrices: Array) -> Array:
    """Invert each of `matrices` (count, N, N). One that is not positive definite gives meaningless values."""
    size = matrices.shape[-1]
    if size < _LAPACK_FROM:
        like = to_planar(np.empty((0, size)), np.float64)
        return _eliminate(np.ascontiguousarray(matrices), empty(size, like))
    found = np.empty_like(matrices)
    for matrix, inverse in zip(matrices, found, strict=True):
        factor, failed = lapack.zpotrf(matrix.T, lower=True)
        if failed:
            inverse.fill(complex(np.nan, np.nan))
            continue
        upper = lapack.zpotri(factor, lower=True, overwrite_c=True)[0].T
        np.add(upper, upper.conj().T, out=inverse)
        inverse.flat[:: size + 1] /= 2  # both triangles hold the diagonal
    return found


def compile_inverses() -> None:
    """Compile now, so that the first frame to need an inverse does not stall a live link."""
    inverses(np.ones((1, 1, 1), complex))


@compiled
def _eliminate(matrices: Array, planar: Array) -> Array:
    """Each inverse is averaged with its conjugate transpose, so that rounding leaves it Hermitian."""
    size = matrices.shape[-1]
    found = np.empty_like(matrices)
    for index in range(len(matrices)):
        fill(planar, matrices[index], 1.0)
        invert(planar)
        inverse = to_complex(planar, size, 0.5)
        for row in range(size):
            for column in range(size):
                found[index, row, column] = inverse[row, column] + inverse[column, row].conjugate()
    return found
