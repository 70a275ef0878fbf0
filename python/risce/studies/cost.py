"""The paper's Table I: what one iteration of ALS and of VAMP costs as N grows."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from risce._arrays import Array, power
from risce.estimation.als import alternating_least_squares, least_squares
from risce.studies.charts import Chart, Curve, Panel
from risce.studies.intervals import Interval, mean_interval
from risce.studies.monte_carlo import Samples
from risce.studies.paper_trials import NmseExperiment

ELEMENTS = (8, 16, 32, 64)
_METHODS = ("als", "vamp")
_VERSIONS = {"printed": "Measured: as printed, in NumPy", "ours": "Measured: gr-risce"}
# Both K and M.
_SIDE = 64
_SNR_DB = 20
_REPEATS = 7
# One call can be too short to time, so calls are repeated for this long.
_LEAST_SECONDS = 0.02
# VAMP's inner loop stops as the paper's outer one does: after so many passes, or at so small a change.
_PASSES = 20
_TOLERANCE = 1e-5
_Solver = Callable[[Array, Array], Array]


def measure_cost(seed: int) -> Samples:
    """CPU seconds an iteration, as (repeats, sizes), for "ours" or "printed" / "als" or "vamp"."""
    seconds = {
        f"{version}/{method}": np.zeros((_REPEATS, len(ELEMENTS))) for version in _VERSIONS for method in _METHODS
    }
    with threadpool_limits(1):
        for size, elements in enumerate(ELEMENTS):
            experiment = NmseExperiment(_SIDE, _SIDE, elements, _patterns(elements), (_SNR_DB,), (), seed=seed)
            solvers: dict[str, _Solver] = {
                "als": least_squares,
                "vamp": partial(printed_vamp, noise_var=experiment.noise_vars[0]),
            }
            for repeat in range(_REPEATS):
                truth, (z,) = experiment.draw(repeat)
                for method, solver in solvers.items():
                    estimator = experiment.estimator(method)
                    iterations = estimator(z).iterations
                    seconds[f"ours/{method}"][repeat, size] = _cpu_time(partial(estimator, z)) / iterations
                    one_iteration = partial(
                        alternating_least_squares, z, experiment.phi, truth.users_to_ris, solver, iterations=1
                    )
                    seconds[f"printed/{method}"][repeat, size] = _cpu_time(one_iteration)
    return seconds


def table_one(elements: int) -> dict[str, int]:
    """The operations that Table I counts for an iteration: one pass of VAMP, without its SVD."""
    sides = 2 * _SIDE
    return {
        "als": 2 * elements**3 + (4 * elements**2 - elements) * _patterns(elements) * sides,
        "vamp": sides * (5 * elements**2 - elements),
    }


def cost_chart(seconds: Samples) -> Chart:
    counts = {method: np.array([table_one(size)[method] for size in ELEMENTS]) / 1e6 for method in _METHODS}
    counted = [Curve(method.upper(), "", Interval(count, count, count)) for method, count in counts.items()]
    panels = [Panel("Table I, which leaves out VAMP's SVD", "Operations an iteration (millions)", counted)]
    for version, title in _VERSIONS.items():
        timed = [Curve(name.upper(), "", mean_interval(1e3 * seconds[f"{version}/{name}"])) for name in _METHODS]
        panels.append(Panel(title, "CPU time an iteration (ms)", timed))
    return Chart(f"Cost at K = M = {_SIDE}, P = 3N/4", "N", ELEMENTS, panels, log=True)


def printed_vamp(matrix: Array, observed: Array, noise_var: float) -> Array:
    """Algorithm 2 with a CN(0, 1) prior. All columns share one SVD, which is the reading kindest to it."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    projected = values[:, None] * (left.conj().T @ observed) / noise_var
    mean = np.zeros_like(projected)
    precision = 1.0
    for _ in range(_PASSES):
        total = 1 + precision
        denoised = mean * precision / total
        back_precision = total - precision
        back = (denoised * total - mean * precision) / back_precision
        gains = 1 / (values**2 / noise_var + back_precision)
        linear = right.conj().T @ (gains[:, None] * (projected + back_precision * (right @ back)))
        divergence = back_precision * gains.mean()
        earlier = mean
        mean = (linear - divergence * back) / (1 - divergence)
        precision = back_precision * (1 - divergence) / divergence
        if power(mean - earlier).sum() < _TOLERANCE * power(earlier).sum():
            break
    return linear


def _patterns(elements: int) -> int:
    # Fewer than N, since at P = N gr-risce's elements decouple and it solves nothing.
    return 3 * elements // 4


def _cpu_time(call: Callable[[], object]) -> float:
    calls = 0
    start = time.thread_time()
    while (spent := time.thread_time() - start) < _LEAST_SECONDS or not calls:
        call()
        calls += 1
    return spent / calls
