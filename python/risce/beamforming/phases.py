"""Choosing the surface's pattern from the channels."""

from numpy.typing import ArrayLike

from risce._arrays import Array, noise_power
from risce._errors import RisceError, choose
from risce.beamforming.scheduler import Scheduler
from risce.beamforming.searches import allowed_states, checked_start, gain_pattern, rate_pattern
from risce.beamforming.subcarriers import checked_paths
from risce.settings.receiver import OBJECTIVES, PRECODERS


def optimize_phases(
    ris_to_bs: ArrayLike,
    users_to_ris: ArrayLike,
    noise_var: float | None = None,
    objective: str = "gain",
    bits: int | None = None,
    *,
    direct: ArrayLike | None = None,
    states: ArrayLike | None = None,
    precoder: str = "mmse",
    start: ArrayLike | None = None,
) -> Array:
    """The coefficients (N,) that make the most of direct + ris_to_bs @ diag(coefficients) @ users_to_ris.

    With a leading frequency axis, (F, K, N), (F, N, M) and (F, K, M), one pattern makes the most of the mean
    over the subcarriers. An array without that axis is the same at all of them.

    objective: "gain" is the paper's Algorithm 4. "rate" is the sum rate under `precoder` at a total
        power of 1, and needs `noise_var`, the users' noise power. "scheduled" and "fair" give the pattern of
        a `Scheduler`'s first frame, which is meant for that schedule's weights.
    bits, states: limit the elements to 2^bits evenly spaced phases, or to measured coefficients.
    start: an earlier pattern to improve on.
    """
    objective = choose("objective", objective, OBJECTIVES)
    precoder = choose("precoder", precoder, PRECODERS)
    paths = checked_paths(ris_to_bs, users_to_ris, direct)
    earlier = checked_start(start, paths.ris_to_bs.shape[2])
    allowed = allowed_states(bits, states)
    if objective == "gain":
        return gain_pattern(paths, allowed, earlier)
    if noise_var is None:
        raise RisceError(f'objective="{objective}" needs noise_var, the users\' noise power')
    noise = noise_power(noise_var)
    if objective == "rate":
        return rate_pattern(paths, noise, precoder, allowed, earlier)
    scheduler = Scheduler(fair=objective == "fair", states=allowed, precoder=precoder)
    scheduler.start_from(earlier)
    return scheduler.choose(paths, noise, 0.0, None).pattern
