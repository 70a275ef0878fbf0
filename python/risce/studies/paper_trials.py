"""The experiments of the paper's Section VI, under its conventions.

Entries are CN(0, 1), the first user's column is all ones, the patterns are the first P rows of the DFT matrix
over sqrt(N), and the noise variance is 10^(-SNR/10). A trial keeps its channels and noise at every SNR.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_normal, power
from risce.beamforming.phases import optimize_phases
from risce.beamforming.precoders import precoded_rates
from risce.estimation.base import Estimator
from risce.estimation.bounds import crb
from risce.estimation.methods import make_estimator
from risce.model.channels import Channels, without_direct_path
from risce.model.estimate import Estimate
from risce.settings.receiver import PRECODERS
from risce.studies.genie import genie_ls
from risce.studies.monte_carlo import Measured
from risce.studies.paper_rates import paper_rates
from risce.waveform.schedules import dft_rows


@dataclass(frozen=True)
class Experiment(ABC):
    """The sizes and SNRs of one of the paper's simulations, and the draws that its trials share."""

    antennas: int
    users: int
    elements: int
    patterns: int
    snrs_db: tuple[int, ...]
    seed: int = field(default=0, kw_only=True)

    @property
    def phi(self) -> Array:
        return dft_rows(self.patterns, self.elements) / np.sqrt(self.elements)

    @property
    def noise_vars(self) -> Array:
        return 10 ** (-np.array(self.snrs_db) / 10)

    def draw(self, trial: int) -> tuple[Channels, list[Array]]:
        """The true hops, and the despread frame at each SNR."""
        rng = np.random.default_rng([self.seed, trial])
        ris_to_bs = complex_normal(rng, self.antennas, self.elements)
        users_to_ris = complex_normal(rng, self.elements, self.users)
        truth = without_direct_path(ris_to_bs, users_to_ris)
        truth.users_to_ris[:, 0] = 1
        clean = truth.under(self.phi)
        noise = complex_normal(rng, *clean.shape)
        return truth, [clean + np.sqrt(noise_var) * noise for noise_var in self.noise_vars]

    def estimator(self, name: str) -> Estimator:
        """A method under the paper's stopping rule, or "converged" for ALS under gr-risce's."""
        if name == "converged":
            return make_estimator(self.phi, self.antennas, self.users, "als", stopping="converged")
        return make_estimator(self.phi, self.antennas, self.users, name, stopping="paper")

    @abstractmethod
    def measure(self, trials: range) -> Measured:
        """Yield each trial's quantities."""


@dataclass(frozen=True)
class NmseExperiment(Experiment):
    """Measures each of `methods` as (SNRs, hops). Beside the estimators there are "genie" and "crb"."""

    methods: tuple[str, ...]

    def measure(self, trials: range) -> Measured:
        phi = self.phi
        estimators = {name: self.estimator(name) for name in self.methods if name not in ("genie", "crb")}
        for trial in trials:
            truth, frames = self.draw(trial)
            hops = truth.ris_to_bs, truth.users_to_ris
            found: dict[str, ArrayLike] = {
                name: [_errors(_normalised(estimator(z)), truth) for z in frames]
                for name, estimator in estimators.items()
            }
            if "genie" in self.methods:
                found["genie"] = [_errors(without_direct_path(*genie_ls(z, phi, *hops)), truth) for z in frames]
            if "crb" in self.methods:
                bound = crb(*hops, phi, noise_var=1.0)
                traces = np.array([bound.ris_to_bs, bound.users_to_ris])
                energies = [power(hop).sum() for hop in hops]
                found["crb"] = np.outer(self.noise_vars, traces / energies)
            yield found


@dataclass(frozen=True)
class RateExperiment(Experiment):
    """Measures "paper" or "limited" / "estimated" or "perfect" / a precoder, as (SNRs,), after Algorithm 4."""

    def measure(self, trials: range) -> Measured:
        estimator = self.estimator("als")
        for trial in trials:
            truth, frames = self.draw(trial)
            best = truth.under(optimize_phases(truth.ris_to_bs, truth.users_to_ris, objective="gain"))
            found = defaultdict(list)
            for z, noise_var in zip(frames, self.noise_vars, strict=True):
                estimate = estimator(z)
                pattern = optimize_phases(estimate.ris_to_bs, estimate.users_to_ris, objective="gain")
                cases = {"estimated": (estimate.under(pattern), truth.under(pattern)), "perfect": (best, best)}
                for case, (believed, true) in cases.items():
                    for kind, rate in paper_rates(believed, true, noise_var).items():
                        found[f"paper/{case}/{kind}"].append(rate)
                    limited = precoded_rates(believed, true, noise_var)
                    for kind, rate in zip(PRECODERS, limited, strict=True):
                        found[f"limited/{case}/{kind}"].append(rate)
            yield dict(found)


def _normalised(estimate: Estimate) -> Channels:
    """Move each element's scale between the hops until the first user's column is all ones."""
    scale = estimate.users_to_ris[:, 0]
    scale = np.where(scale == 0, 1, scale)
    return without_direct_path(estimate.ris_to_bs * scale, estimate.users_to_ris / scale[:, None])


def _errors(found: Channels, truth: Channels) -> list[float]:
    pairs = (found.ris_to_bs, truth.ris_to_bs), (found.users_to_ris, truth.users_to_ris)
    return [power(hop - true).sum() / power(true).sum() for hop, true in pairs]
