"""What a simulated link could reach with perfect knowledge."""

import numpy as np

from risce._arrays import Array, power
from risce.beamforming.precoders import precoded_rates
from risce.estimation.bounds import cascade_bound
from risce.estimation.training import Training
from risce.link import Link
from risce.receiver.steering import best_pattern
from risce.settings.receiver import PRECODERS
from risce.simulation.channel_model import Channels

# How often the search starts again from the pattern in force, which may be on a higher peak.
_RESTART_EVERY = 16


class Ideal:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.objective: str = link.settings.beamforming.objective
        self.precoder: str = link.settings.beamforming.precoder
        self._training: Training | None = None
        self._truth: Channels | None = None
        self._aim: tuple[float, str, str] | None = None
        self._pattern: Array | None = None
        self._bound = np.nan
        self._rates = np.zeros(len(PRECODERS))
        self._calls = 0

    def __call__(self, truth: Channels, noise_var: float, in_force: Array | None) -> tuple[float, Array]:
        """The bound on the NMSE, and the rates with surface and precoder both set from the truth."""
        aim = noise_var, self.objective, self.precoder
        self._calls += 1
        if aim != self._aim or not self._is_unchanged(truth):
            self._training = self._training or Training(self._link.phi, self._link.settings.training.direct_path)
            error = cascade_bound(truth.ris_to_bs, truth.users_to_ris, self._training) * noise_var
            self._bound = error / self._link.settings.pilot_length / max(power(truth.cascade).sum(), 1e-300)
            self._pattern = best_pattern(self._link, truth, *aim, self._pattern if aim == self._aim else None)
            self._truth = truth
            self._aim = aim
            self._rates = _rates(truth, self._pattern, noise_var)
        if self.objective == "rate" and in_force is not None and self._calls % _RESTART_EVERY == 3:
            rival = best_pattern(self._link, truth, *aim, in_force)
            kind = PRECODERS.index(self.precoder)
            if (rates := _rates(truth, rival, noise_var))[kind] > self._rates[kind]:
                self._pattern = rival
                self._rates = rates
        return self._bound, self._rates

    def _is_unchanged(self, truth: Channels) -> bool:
        names = "users_to_ris", "ris_to_bs", "direct"
        return all(np.array_equal(getattr(truth, name), getattr(self._truth, name)) for name in names)


def _rates(truth: Channels, pattern: Array, noise_var: float) -> Array:
    channel = truth.under(pattern)
    return precoded_rates(channel, channel, noise_var)
