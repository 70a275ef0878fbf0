"""Each method beyond the paper beside the paper's own."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain, islice, product
from typing import Protocol

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.estimation.methods import make_estimator
from risce.model.channels import Channels
from risce.studies.charts import Chart, Curve, Panel
from risce.studies.intervals import decibel_interval, mean_interval, share_interval
from risce.studies.monte_carlo import Job, Measured, Samples
from risce.studies.recipes import (
    Recipe,
    one_bit_patterns,
    partitioned_rest_held,
    partitioned_rest_off,
    tracked,
    whole_surface,
)
from risce.studies.scenes import (
    ANTENNAS,
    DOWNLINK_SNR_DB,
    ELEMENTS,
    RAYLEIGH,
    TRAINING_SNR_DB,
    USERS,
    Scene,
    cascade_nmse,
    observe,
    steered_rate,
)
from risce.waveform.schedules import dft_rows, hadamard_rows

SIZE = f"K = {ANTENNAS}, M = {USERS}, N = {ELEMENTS}"
_NMSE = "Cascade NMSE (dB)"


class Comparison(Job, Protocol):
    """A job that can also draw its results."""

    def chart(self, samples: Samples) -> Chart:
        """The figure for what `measure` found."""


@dataclass(frozen=True)
class Partitioning:
    """The error of the paper's partitioning beside that of ALS on the whole surface, as the patterns grow."""

    patterns: tuple[int, ...] = (16, 24, 32, 40, 48, 56, 64, 72)

    def measure(self, trials: range) -> Measured:
        scene = replace(RAYLEIGH, users=ANTENNAS)
        makers: dict[str, Callable[[int], Recipe]] = {
            "ALS, whole surface": lambda count: whole_surface(dft_rows(count, ELEMENTS), users=scene.users),
            "Partitioned, rest switched off": lambda count: partitioned_rest_off(count, scene.users),
            "Partitioned, rest held still": lambda count: partitioned_rest_held(count, scene.users),
        }
        recipes = {name: [_unless_refused(make, count) for count in self.patterns] for name, make in makers.items()}
        for trial in trials:
            rng = np.random.default_rng(trial)
            truth = next(scene.moving_users(rng))
            yield {
                name: [_recipe_nmse(recipe, truth, rng) if recipe else np.nan for recipe in row]
                for name, row in recipes.items()
            }

    def chart(self, samples: Samples) -> Chart:
        curves = [Curve(name, "", decibel_interval(errors)) for name, errors in samples.items()]
        title = f"Partitioning: K = M = {ANTENNAS}, N = {ELEMENTS}, SNR {TRAINING_SNR_DB} dB"
        return Chart(title, "Patterns", self.patterns, [Panel(RAYLEIGH.title, _NMSE, curves)])


def _recipe_nmse(recipe: Recipe, truth: Channels, rng: np.random.Generator) -> float:
    z = observe(truth, recipe.phi, rng)
    return cascade_nmse(recipe.estimate(z), truth)


def _unless_refused(make: Callable[[int], Recipe], patterns: int) -> Recipe | None:
    try:
        return make(patterns)
    except RisceError:
        return None


@dataclass(frozen=True)
class Sparsity:
    """The true and the predicted error of the sparse estimators beside those of ALS, as the patterns grow."""

    scenes: tuple[Scene, ...]
    patterns: tuple[int, ...] = (8, 16, 24, 32, 48, 64)

    # Each curve's name, its estimator, and its schedule.
    _CURVES = (
        ("auto", "auto", "random"),
        ("sparse", "sparse", "random"),
        ("ALS", "als", "random"),
        ("ALS, DFT rows", "als", "dft"),
    )

    def measure(self, trials: range) -> Measured:
        for trial in trials:
            found = defaultdict(list)
            for index, scene in enumerate(self.scenes):
                rng = np.random.default_rng(trial)
                truth = next(scene.moving_users(rng))
                for count in self.patterns:
                    phis = {"random": one_bit_patterns(count), "dft": dft_rows(count, ELEMENTS)}
                    frames = {schedule: observe(truth, phi, rng) for schedule, phi in phis.items()}
                    for name, method, schedule in self._CURVES:
                        errors = self._errors(method, phis[schedule], frames[schedule], truth)
                        found[f"{index}/{name}"].append(errors)
            yield dict(found)

    @staticmethod
    def _errors(method: str, phi: Array, z: Array, truth: Channels) -> tuple[float, float]:
        """The true NMSE and the predicted one, or NaN where the method refuses these patterns."""
        try:
            estimator = make_estimator(phi, ANTENNAS, USERS, method)
        except RisceError:
            return np.nan, np.nan
        estimate = estimator(z)
        return cascade_nmse(estimate, truth), estimate.predicted_nmse

    def chart(self, samples: Samples) -> Chart:
        panels = []
        for index, scene in enumerate(self.scenes):
            curves = [
                Curve(name, variant, decibel_interval(samples[f"{index}/{name}"][..., column]))
                for name, *_ in self._CURVES
                for column, variant in enumerate(("true", "predicted"))
            ]
            panels.append(Panel(scene.title, _NMSE, curves))
        return Chart(f"Sparse estimation: {SIZE}, SNR {TRAINING_SNR_DB} dB", "Patterns", self.patterns, panels)


@dataclass(frozen=True)
class Tracking:
    """The tracker beside ALS, frame by frame, as the users move and `ris_to_bs` changes once."""

    frames: int = 40
    changes_at: int = 20
    short: int = 16

    _ALS_PATTERNS = (64, 32)

    def measure(self, trials: range) -> Measured:
        recipes = {count: whole_surface(dft_rows(count, ELEMENTS)) for count in self._ALS_PATTERNS}
        for trial in trials:
            rng = np.random.default_rng(trial)
            found = defaultdict(list)
            before = islice(RAYLEIGH.moving_users(rng), self.changes_at)
            after = RAYLEIGH.moving_users(rng)
            run = islice(chain(before, after), self.frames)
            for truth, estimate, patterns in tracked(run, self.short, rng):
                found["true"].append(cascade_nmse(estimate, truth))
                found["predicted"].append(estimate.predicted_nmse)
                found["patterns"].append(patterns)
                found["flagged"].append(not estimate.reliable)
                for count, recipe in recipes.items():
                    found[f"als/{count}"].append(_recipe_nmse(recipe, truth, rng))
            yield dict(found)

    def chart(self, samples: Samples) -> Chart:
        errors = [Curve("Tracker", variant, decibel_interval(samples[variant])) for variant in ("true", "predicted")]
        for count in self._ALS_PATTERNS:
            errors.append(Curve(f"ALS, {count} patterns", "true", decibel_interval(samples[f"als/{count}"])))
        panels = [
            Panel("Error", _NMSE, errors),
            Panel("Training", "Patterns", [Curve("Tracker", "true", mean_interval(samples["patterns"]))]),
            Panel("Not reliable", "Share of runs", [Curve("Tracker", "true", share_interval(samples["flagged"]))]),
        ]
        title = f"Tracking: Rayleigh, {SIZE}, SNR {TRAINING_SNR_DB} dB. ris_to_bs is new in frame {self.changes_at}"
        return Chart(title, "Frame", range(self.frames), panels)


@dataclass(frozen=True)
class Objectives:
    """The sum rate under phases that maximise it, beside that under the paper's Algorithm 4."""

    scenes: tuple[Scene, ...]
    snrs_db: tuple[int, ...] = (-10, -5, 0, 5, 10, 15, 20)

    _OBJECTIVES = (("Rate objective", "rate"), ("Algorithm 4", "gain"))
    _SURFACES = (("continuous", None), ("one bit", 1))
    _DESPREADING_DB = TRAINING_SNR_DB - DOWNLINK_SNR_DB

    def measure(self, trials: range) -> Measured:
        recipe = whole_surface(hadamard_rows(ELEMENTS, ELEMENTS))  # Both surfaces can form these.
        for trial in trials:
            found = defaultdict(list)
            for index, scene in enumerate(self.scenes):
                rng = np.random.default_rng(trial)
                truth = next(scene.moving_users(rng))
                for snr_db in self.snrs_db:
                    z = observe(truth, recipe.phi, rng, snr_db + self._DESPREADING_DB)
                    estimate = recipe.estimate(z)
                    for (name, objective), (surface, bits) in product(self._OBJECTIVES, self._SURFACES):
                        rate = steered_rate(estimate, truth, objective, bits, snr_db)
                        found[f"{index}/{name}/{surface}"].append(rate)
            yield dict(found)

    def chart(self, samples: Samples) -> Chart:
        panels = []
        for index, scene in enumerate(self.scenes):
            curves = [
                Curve(name, surface, mean_interval(samples[f"{index}/{name}/{surface}"]))
                for (name, _), (surface, _) in product(self._OBJECTIVES, self._SURFACES)
            ]
            panels.append(Panel(scene.title, "Sum rate (bit/s/Hz)", curves))
        return Chart(f"Phases from estimated channels: {SIZE}, MMSE", "Downlink SNR (dB)", self.snrs_db, panels)
