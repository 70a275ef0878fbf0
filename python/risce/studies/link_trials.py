"""Trials of a link on despread frames, without its samples or GNU Radio.

A frame is the true channel under each training pattern, plus noise of 1/T of a sample's. Synchronisation is
perfect and nothing moves.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_normal, power
from risce.beamforming.phases import optimize_phases
from risce.beamforming.precoders import precoder, sum_rate
from risce.estimation.bounds import cascade_bound
from risce.estimation.training import Training
from risce.link import Link
from risce.model.channels import Channels
from risce.receiver.link_estimator import link_estimator
from risce.simulation.channel_model import ChannelModel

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
        """The true channels, the despread frame, and the noise power of one sample."""
        settings = self.link.settings
        rng = np.random.default_rng([settings.simulation.seed, trial])
        model = ChannelModel(self.link, rng)
        noise_var = model.noise_var(settings.simulation.snr_db)
        clean = model.channels.under(self.link.phi)
        noise = np.sqrt(noise_var / settings.pilot_length) * complex_normal(rng, *clean.shape)
        return model.channels, clean + noise, noise_var

    def measure(self, trials: range) -> Iterator[dict[str, ArrayLike]]:
        link = self.link
        pilot_length = self.link.settings.pilot_length
        estimators = {method: link_estimator(link, method) for method in self.methods}
        training = Training(link.phi, link.settings.training.direct_path)
        for trial in trials:
            truth, z, noise_var = self.draw(trial)
            energy = power(truth.cascade).sum()
            bound = cascade_bound(truth.ris_to_bs, truth.users_to_ris, training)
            found: dict[str, ArrayLike] = {f"{BOUND}/nmse": bound * noise_var / pilot_length / energy}
            found |= self._rates(PERFECT, truth, truth, noise_var)
            for method, estimator in estimators.items():
                estimate = estimator(z)
                found[f"{method}/nmse"] = power(estimate.cascade - truth.cascade).sum() / energy
                found[f"{method}/predicted_nmse"] = estimate.predicted_nmse
                found[f"{method}/reliable"] = estimate.reliable
                found |= self._rates(method, estimate, truth, noise_var)
            yield found

    def _rates(self, name: str, believed: Channels, truth: Channels, noise_var: float) -> dict[str, float]:
        """The pattern and the precoder come from what is believed, and the rate from the truth."""
        found = {}
        for kind in self.precoders:
            pattern = optimize_phases(
                believed.ris_to_bs,
                believed.users_to_ris,
                noise_var,
                self.link.settings.beamforming.objective,
                direct=believed.direct,
                states=self.link.states,
                precoder=kind,
            )
            expected = believed.direct + np.tensordot(pattern, believed.cascade, 1)
            weights = precoder(expected, kind, noise_var)
            found[f"{name}/{kind}"] = sum_rate(truth.under(pattern), weights, noise_var)
        return found


def ignored_keys(link: Link) -> list[str]:
    """The keys set in `link` that would make a live run differ from these trials."""
    changed = link.settings.model_dump(exclude_defaults=True)
    keys = [f"{table}.{key}" for table, values in changed.items() if isinstance(values, dict) for key in values]
    return [key for key in keys if key.startswith("faults.") or key.endswith(("coherence_time", "tracking_patterns"))]
