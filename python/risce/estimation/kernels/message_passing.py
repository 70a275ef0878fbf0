"""The compiled form of Algorithm 2, whose plain form is `vamp.pass_messages`.

The linear step and the denoiser exchange extrinsic means and variances until their estimates agree.
The same source runs compiled with the built-in denoiser, and as Python with one that the user supplies.
"""

from collections.abc import Callable

from risce._arrays import Array
from risce._compiled import borrowing, compiled, compiled_in_kernels
from risce.estimation.kernels.half_step import Problem, Uncertainty, solve
from risce.estimation.kernels.planar import blend, inner

# (noisy, its variance, the prior's variance, out) -> mean posterior variance; all planar.
PlanarDenoiser = Callable[[Array, float, float, Array], float]

# Ends an exchange that never agrees, as a user's denoiser may cause.
MAX_PASSES = 20
# Stop when the two estimates differ by this share of their energy, which is about single precision's limit.
AGREEMENT = 1e-8
# Keeps the Onsager term off 0 and 1, where it would divide by zero.
_MARGIN = 1e-12


@compiled
@borrowing
def gaussian_denoiser(noisy: Array, variance: float, prior_variance: float, out: Array) -> float:
    """The posterior mean and variance under the paper's prior, CN(0, prior_variance)."""
    gain = prior_variance / (prior_variance + variance)
    blend(noisy, gain, noisy, 0.0, out)
    return gain * variance


@compiled_in_kernels
@borrowing
def solve_by_messages(
    problem: Problem,
    fixed: Array,
    right: Array,
    noise: float,
    prior_variance: float,
    out: Array,
    scratch: Array,
    denoiser: PlanarDenoiser | None,
) -> Uncertainty:
    """Estimate one hop into `out`, and return what `solve` does. `scratch` has three times its rows."""
    rows = len(out)
    to_linear = scratch[:rows]
    linear = scratch[rows : 2 * rows]
    to_denoiser = scratch[2 * rows : 3 * rows]
    blend(right, 0.0, right, 0.0, to_linear)
    variance = prior_variance
    doubt = Uncertainty(0.0, 0.0)
    for _ in range(MAX_PASSES):
        ridge = noise / variance
        blend(right, 1.0, to_linear, ridge, out)
        doubt = solve(problem, fixed, out, ridge, linear)
        divergence = ridge * doubt.trace / problem.elements
        variance = _extrinsic(linear, to_linear, divergence, variance, to_denoiser)
        if denoiser is None:
            posterior = gaussian_denoiser(to_denoiser, variance, prior_variance, out)
        else:
            posterior = denoiser(to_denoiser, variance, prior_variance, out)
        blend(out, 1.0, linear, -1.0, linear)
        if inner(linear, linear) <= AGREEMENT * inner(out, out):
            break
        variance = _extrinsic(out, to_denoiser, posterior / variance, variance, to_linear)
    return doubt


@compiled
@borrowing
def _extrinsic(posterior: Array, received: Array, divergence: float, variance: float, out: Array) -> float:
    """Take out of `posterior` what the other side already knows (the Onsager term); return its variance."""
    divergence = min(max(divergence, _MARGIN**2), 1 - _MARGIN)
    blend(posterior, 1 / (1 - divergence), received, -divergence / (1 - divergence), out)
    return variance * divergence / (1 - divergence)
