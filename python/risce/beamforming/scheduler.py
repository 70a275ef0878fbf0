"""Whom to serve, at what power and under which pattern: once, or frame after frame."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import TINY, Array, noise_power, power
from risce._errors import RisceError, choose
from risce.beamforming.precoders import error_power
from risce.beamforming.searches import allowed_states
from risce.beamforming.subcarriers import Paths, checked_paths
from risce.beamforming.user_search import Choice, Problem, Starts, UserSearch, lone_rate_limits
from risce.beamforming.weights import served_weights
from risce.settings.receiver import PRECODERS

# A user's mean rate remembers about this many choices for each user. More would be fairer, and make the waits longer.
_MEMORY_PER_USER = 4


class Schedule(NamedTuple):
    """What the surface and the base station should do."""

    pattern: Array
    """(N,)"""
    weights: Array
    """(K, M), or (F, K, M) for a band, with a power of 1 at each subcarrier."""
    powers: Array
    """(M,): each user's share of the power, and 0 if it is not served."""
    rates: Array
    """(M,): what each user should get, in bit/s/Hz."""


class Scheduler:
    """Chooses users, powers and pattern for one frame after another. Each search starts from the last.

    fair: raise the sum of the logarithms of the users' mean rates, in place of each frame's sum rate.
    bits, states, precoder: as in `optimize_phases`.
    """

    def __init__(
        self, *, fair: bool = False, bits: int | None = None, states: ArrayLike | None = None, precoder: str = "mmse"
    ) -> None:
        self._fair = fair
        self._states = allowed_states(bits, states)
        self._precoder = choose("precoder", precoder, PRECODERS)
        self._size: tuple[int, ...] | None = None
        self._starts = Starts(None, {})
        self._mean_rates: Array = np.zeros(0)

    def update(
        self,
        ris_to_bs: ArrayLike,
        users_to_ris: ArrayLike,
        noise_var: float,
        *,
        direct: ArrayLike | None = None,
        error_var: float = 0.0,
        waiting: ArrayLike | None = None,
    ) -> Schedule:
        """The next frame's schedule. The arguments are those of `schedule`."""
        paths = checked_paths(ris_to_bs, users_to_ris, direct)
        noise = noise_power(noise_var)
        error = error_power(error_var)
        choice = self.choose(paths, noise, error, waiting)
        weights = served_weights(paths.under(choice.pattern), self._precoder, noise, error, choice.powers)
        powers = power(weights).sum(axis=1).mean(axis=0)
        is_band = any(np.ndim(path) == 3 for path in (ris_to_bs, users_to_ris, direct) if path is not None)
        return Schedule(choice.pattern.copy(), weights if is_band else weights[0], powers, choice.rates)

    def choose(self, paths: Paths, noise_var: float, error_var: float, waiting: ArrayLike | None) -> Choice:
        """`update` for gr-risce's own use: from checked paths, and without the weights."""
        self._check_size(paths)
        limits = lone_rate_limits(paths, noise_var + error_var, self._states)
        is_due = _due(checked_waiting(waiting, len(limits)), limits > 0)
        priorities = self._fair_priorities(limits, is_due) if self._fair else is_due.astype(float)
        problem = Problem(paths, noise_var, error_var, self._precoder, self._states, priorities)
        choice, self._starts = UserSearch(problem, self._starts).run()
        # A user who has no data, or is not heard, builds up no claim meanwhile.
        self._mean_rates[is_due] += _step(is_due) * (choice.rates - self._mean_rates)[is_due]
        return choice

    def start_from(self, pattern: Array | None) -> None:
        """For gr-risce's own use: begin the next search at a pattern that came from elsewhere."""
        self._starts = Starts(pattern, {})

    def _fair_priorities(self, limits: Array, is_due: Array) -> Array:
        """A newcomer counts as served just once, so that its turn comes soon. So does one whose channel has faded."""
        is_new = is_due & ((self._mean_rates == 0) | (self._mean_rates > limits))
        self._mean_rates[is_new] = _step(is_due) * limits[is_new]
        means = np.maximum(self._mean_rates, TINY)
        return is_due * (means[is_due].min() / means)

    def _check_size(self, paths: Paths) -> None:
        size = paths.users_to_ris.shape[1:]
        if self._size is None:
            self._size = size
            self._mean_rates = np.zeros(size[1])
        if size != self._size:
            raise RisceError(f"this scheduler has (elements, users) = {self._size}, not {size}; make a new one")


def schedule(
    ris_to_bs: ArrayLike,
    users_to_ris: ArrayLike,
    noise_var: float,
    bits: int | None = None,
    *,
    direct: ArrayLike | None = None,
    states: ArrayLike | None = None,
    precoder: str = "mmse",
    error_var: float = 0.0,
    waiting: ArrayLike | None = None,
) -> Schedule:
    """The users, powers and pattern with the highest sum rate. The other arguments are those of `optimize_phases`.

    error_var: the variance of the error in one entry of the channel, as in `precoder`.
    waiting: (M,) flags for the users who have data. Only they are served, or all if none has.
    """
    scheduler = Scheduler(bits=bits, states=states, precoder=precoder)
    return scheduler.update(ris_to_bs, users_to_ris, noise_var, direct=direct, error_var=error_var, waiting=waiting)


def checked_waiting(waiting: ArrayLike | None, users: int) -> Array:
    """A caller's flags as (M,) of bool."""
    if waiting is None:
        return np.ones(users, bool)
    try:
        flags = np.asarray_chkfinite(waiting, float)
    except (TypeError, ValueError):
        flags = np.zeros(0)
    if flags.shape != (users,):
        raise RisceError(f"waiting must be {users} flags; give one for each user, which is 1 if it has data")
    return flags != 0


def _step(is_due: Array) -> float:
    """The weight of the newest frame in a mean rate."""
    return 1 / (_MEMORY_PER_USER * np.count_nonzero(is_due))


def _due(is_waiting: Array, is_heard: Array) -> Array:
    """The users to choose from. There is always one."""
    if (is_waiting & is_heard).any():
        return is_waiting & is_heard
    if is_waiting.any():
        return is_waiting
    return is_heard if is_heard.any() else np.ones_like(is_heard)
