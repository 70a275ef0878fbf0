"""What a simulated link could reach if it knew the true channels."""

import numpy as np

from risce._arrays import TINY, Array, power
from risce.beamforming.subcarriers import checked_paths
from risce.beamforming.user_search import group_pattern
from risce.beamforming.weights import served_rates
from risce.estimation.bounds import cascade_bound
from risce.estimation.training import Training
from risce.link import Link
from risce.model.channels import Channels
from risce.receiver.steering import Aim, Chooser, best_pattern, link_aim
from risce.settings.receiver import PRECODERS

# Now and then the search starts again from the pattern in force, which may be on a higher peak.
_RESTART_EVERY = 16
# The third frame is the first to hold an optimised pattern.
_FIRST_RESTART = 3


class PerfectKnowledge:
    """Remembers its answer for as long as the truth, the noise and `aim` stay the same."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.aim = link_aim(link)
        self._training: Training | None = None
        self._truth: Channels | None = None
        self._conditions: tuple[float, Aim] | None = None
        self._chooser = Chooser(link, self.aim)
        self._bound = np.nan
        self._rates: Array | None = None
        self._calls = 0

    def __call__(
        self, truth: Channels, noise_var: float, in_force: Array | None, powers: Array | None = None
    ) -> tuple[float, Array]:
        """The bound on the NMSE, and the rates with surface and precoder both set from the truth.

        With `powers`, the same users are served at the same powers, since who waits and whose turn it is are no
        matter of knowing the channel.
        """
        aim = self.aim
        self._calls += 1
        if (noise_var, aim) != self._conditions:
            self._conditions = noise_var, aim
            self._chooser = Chooser(self._link, aim)
            self._truth = None
        if truth is not self._truth:
            self._truth = truth
            self._bound = self._nmse_bound(truth, noise_var)
            self._rates = None
        if powers is not None and in_force is not None:
            return self._bound, self._served_rates(truth, noise_var, in_force, powers)
        if self._rates is None:
            pattern, own_powers = self._chooser.choose(truth, noise_var, 0.0)
            self._rates = _rates(truth, pattern, noise_var, own_powers)
        if aim.objective == "rate" and in_force is not None and self._calls % _RESTART_EVERY == _FIRST_RESTART:
            rival = best_pattern(self._link, truth, noise_var, aim, in_force)
            rates = _rates(truth, rival, noise_var)
            kind = PRECODERS.index(aim.precoder)
            if rates[kind] > self._rates[kind]:
                self._chooser.start = rival
                self._rates = rates
        return self._bound, self._rates

    def _served_rates(self, truth: Channels, noise_var: float, in_force: Array, powers: Array) -> Array:
        """The search takes the powers as equal, so the pattern in force may be the better one."""
        precoder = self.aim.precoder
        paths = checked_paths(truth.ris_to_bs, truth.users_to_ris, truth.direct)
        served = paths.of_users(np.flatnonzero(powers).tolist())
        found = group_pattern(served, noise_var, precoder, self._link.states, in_force)
        options = [_rates(truth, pattern, noise_var, powers) for pattern in (in_force, found)]
        return max(options, key=lambda rates: rates[PRECODERS.index(precoder)])

    def _nmse_bound(self, truth: Channels, noise_var: float) -> float:
        if self._link.combs:
            return np.nan  # The bound knows nothing of delays, which a wideband estimate gains from.
        settings = self._link.settings
        truth = truth.at_carrier
        self._training = self._training or Training(self._link.schedule, settings.training.direct_path)
        error = cascade_bound(truth.ris_to_bs, truth.users_to_ris, self._training) * noise_var / settings.pilot_length
        return error / max(power(truth.cascade).sum(), TINY)


def _rates(truth: Channels, pattern: Array, noise_var: float, powers: Array | None = None) -> Array:
    channel = truth.under(pattern)
    return served_rates(channel, channel, noise_var, 0.0, powers)
