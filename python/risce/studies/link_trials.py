"""Trials of a link on despread frames, without its samples or GNU Radio.

A frame is the true channel under each training pattern, plus the noise that despreading leaves. Synchronisation is
perfect and nothing moves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_normal, power
from risce.beamforming.estimate_error import pattern_error_variance
from risce.beamforming.precoders import sum_rate
from risce.beamforming.weights import served_weights
from risce.estimation.bounds import cascade_bound
from risce.estimation.training import Training
from risce.link import Link
from risce.model.channels import Channels
from risce.receiver.band_smoother import estimate_band
from risce.receiver.link_estimator import link_estimator
from risce.receiver.steering import Aim, Chooser
from risce.receiver.subcarriers import joined
from risce.reporting.true_error import true_nmse
from risce.simulation.channel_model import ChannelModel
from risce.simulation.delay_extent import delay_extent

BOUND = "crb"
PERFECT = "perfect"


@dataclass(frozen=True)
class LinkTrials:
    """Measures each of `methods`, and the rate that its estimate gives under each of `precoders`.

    The quantities are method / "nmse", "predicted_nmse", "reliable" or a precoder; `BOUND` / "nmse"; and
    `PERFECT` / a precoder.
    """

    link: Link
    methods: tuple[str, ...]
    precoders: tuple[str, ...] = ()

    def draw(self, trial: int) -> tuple[Channels, Array, float]:
        """The true band, the despread frame (P, L, K, M) at each user's own tones, and the noise of one sample."""
        link = self.link
        settings = link.settings
        rng = np.random.default_rng([settings.simulation.seed, trial])
        model = ChannelModel(link, rng)
        noise_var = model.noise_var(settings.simulation.snr_db)
        if self._is_flat:
            clean = model.band.under(link.phi)[: settings.training.tones]
        else:
            tones_hz = link.tones_hz.reshape(link.users, -1)
            of_users = [model.at(own_hz).under(link.phi)[..., user] for user, own_hz in enumerate(tones_hz)]
            clean = np.stack(of_users, axis=-1)
        clean = clean.swapaxes(0, 1)
        noise = np.sqrt(noise_var / settings.despreading_gain) * complex_normal(rng, *clean.shape)
        return model.band, clean + noise, noise_var

    @cached_property
    def _is_flat(self) -> bool:
        return not delay_extent(self.link).longest

    def measure(self, trials: range) -> Iterator[dict[str, ArrayLike]]:
        link = self.link
        estimators = {method: link_estimator(link, method) for method in self.methods}
        training = Training(link.phi, link.settings.training.direct_path)
        for trial in trials:
            truth, z, noise_var = self.draw(trial)
            noise = noise_var / link.settings.despreading_gain
            energy = power(truth.cascade).sum()
            # The bound knows nothing of delays, which a wideband estimate gains from.
            bound = np.inf if link.combs else cascade_bound(truth.ris_to_bs[0], truth.users_to_ris[0], training)
            found: dict[str, ArrayLike] = {f"{BOUND}/nmse": bound * noise / energy}
            found |= self._rates(PERFECT, truth, truth, noise_var)
            for method, estimator in estimators.items():
                estimate = estimate_band(link, estimator, z, noise) if link.combs else joined([estimator(z[:, 0])])
                if self._is_flat and not link.combs:
                    found[f"{method}/nmse"] = power(estimate.cascade - truth.cascade).sum() / energy
                else:
                    found[f"{method}/nmse"] = true_nmse(estimate.cascade, truth.cascade, np.ones(link.users, bool))
                found[f"{method}/predicted_nmse"] = estimate.predicted_nmse
                found[f"{method}/reliable"] = estimate.reliable
                found |= self._rates(method, estimate, truth, noise_var, estimate.predicted_nmse)
            yield found

    def _rates(
        self, name: str, believed: Channels, truth: Channels, noise_var: float, nmse: float = 0.0
    ) -> dict[str, float]:
        """The pattern and the precoder come from what is believed, and the rate from the truth."""
        found = {}
        for kind in self.precoders:
            aim = Aim(self.link.settings.beamforming.objective, kind)
            pattern, powers = Chooser(self.link, aim).choose(believed, noise_var, nmse)
            band = believed.under(pattern)
            error_var = float(pattern_error_variance(believed, nmse, pattern, band))
            weights = served_weights(band, kind, noise_var, error_var, powers)
            found[f"{name}/{kind}"] = sum_rate(truth.under(pattern), weights, noise_var)
        return found


def ignored_keys(link: Link) -> list[str]:
    """The keys set in `link` that would make a live run differ from these trials."""
    changed = link.settings.model_dump(exclude_defaults=True)
    keys = [f"{table}.{key}" for table, values in changed.items() if isinstance(values, dict) for key in values]
    return [key for key in keys if key.startswith("faults.") or key.endswith(("coherence_time", "tracking_patterns"))]
