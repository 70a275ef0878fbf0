"""What the methods add up to: the sum rate that is left after training, when the users move.

The users' channels last for one coherence time. It begins with a frame of training, and the rest carries data.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce.estimation.base import Estimator
from risce.estimation.methods import make_estimator
from risce.link import Link
from risce.model.channels import Channels
from risce.studies.charts import Chart, Curve, Panel
from risce.studies.comparisons import SIZE
from risce.studies.intervals import Interval, mean_interval
from risce.studies.monte_carlo import Measured, Samples
from risce.studies.recipes import (
    Recipe,
    one_bit_patterns,
    partitioned_rest_held,
    partitioned_rest_off,
    tracked,
    whole_surface,
)
from risce.studies.scenes import ANTENNAS, ELEMENTS, USERS, Scene, observe, precoded_rate, scheduled_rate, steered_rate
from risce.waveform.layout import slot_kinds
from risce.waveform.schedules import dft_rows

COHERENCE_SLOTS = (25, 50, 100, 200, 400, 800, 1600)
SCHEDULED = "These methods, scheduled"
BEYOND = "These methods"
PAPER = "The paper's recipe"
RATE_ONLY = "ALS, rate objective"
ONE_USER = "ALS, one user at a time"
UNTRAINED = "Surface left alone"
CHARGES = {False: "training slots", True: "the whole frame"}
"""By whether sync, reference, check and hold slots count too."""


class Choice(NamedTuple):
    """The training that serves a recipe best at one coherence time."""

    channels: str
    charged: str
    recipe: str
    coherence_slots: int
    training: str
    net_rate: float
    ci_low: float
    ci_high: float


def net_rates(rates: Array, slots: Array, coherence: int) -> Array:
    """Each run's mean over its frames, for (runs, frames) of both. A run with a frame that does not fit earns nothing.

    A tracker therefore cannot live on short frames where the full ones that teach it are impossible.
    """
    every_frame_fits = slots.max(axis=1) <= coherence
    data_share = 1 - slots / coherence
    return np.where(every_frame_fits, (rates * data_share).mean(axis=1), 0.0)


def frame_slots(patterns: Array) -> Array:
    """The length of the live link's frame around so many training patterns."""
    settings = Link().settings
    counts, places = np.unique(patterns.astype(int).ravel(), return_inverse=True)
    lengths = np.array([len(slot_kinds(settings, count)) for count in counts])
    return lengths[places].reshape(patterns.shape)


@dataclass(frozen=True)
class NetRate:
    """Measures "scene/recipe/training" as (frames, 2): each frame's sum rate and patterns."""

    scenes: tuple[Scene, ...]
    tracked_frames: int = 50
    """How long `ris_to_bs` lasts. A tracker starts from nothing, and pays for every full frame."""
    single_frames: int = 2
    """How many of those frames the methods without memory are tried on."""

    def measure(self, trials: range) -> Measured:
        papers = _paper_recipes()
        autos = _auto_recipes()
        for trial in trials:
            found = defaultdict(list)
            for index, scene in enumerate(self.scenes):
                rng = np.random.default_rng(trial)
                run = list(islice(scene.moving_users(rng), self.tracked_frames))
                for truth in run[: self.single_frames]:
                    for name, rate, patterns in _single_frame(truth, papers, autos, rng):
                        found[f"{index}/{name}"].append((rate, patterns))
                for short in (16, 32):
                    training = f"Tracker, {short} patterns"
                    for truth, estimate, patterns in tracked(run, short, rng):
                        found[f"{index}/{BEYOND}/{training}"].append((steered_rate(estimate, truth, "rate"), patterns))
                        found[f"{index}/{SCHEDULED}/{training}"].append((scheduled_rate(estimate, truth), patterns))
            yield dict(found)

    def choices(self, samples: Samples, whole_frame: bool) -> list[Choice]:
        choices = []
        for index, scene in enumerate(self.scenes):
            for recipe in (BEYOND, PAPER, RATE_ONLY, UNTRAINED, ONE_USER, SCHEDULED):
                pays_for_frame = whole_frame and recipe != UNTRAINED
                for coherence, training, interval in _best(samples, f"{index}/{recipe}/", pays_for_frame):
                    rate, low, high = map(float, interval)
                    choices.append(
                        Choice(scene.title, CHARGES[whole_frame], recipe, coherence, training, rate, low, high)
                    )
        return choices

    def chart(self, samples: Samples, whole_frame: bool = False) -> Chart:
        points: dict[str, dict[str, list[tuple[float, ...]]]] = defaultdict(lambda: defaultdict(list))
        for choice in self.choices(samples, whole_frame):
            points[choice.channels][choice.recipe].append((choice.net_rate, choice.ci_low, choice.ci_high))
        panels = []
        for channels, rows in points.items():
            curves = [Curve(recipe, "", Interval(*np.transpose(row))) for recipe, row in rows.items()]
            panels.append(Panel(channels, "Net sum rate (bit/s/Hz)", curves))
        title = f"Net sum rate after {CHARGES[whole_frame]}: {SIZE}"
        return Chart(title, "Coherence time (slots)", [str(slots) for slots in COHERENCE_SLOTS], panels)


def _paper_recipes() -> dict[str, Recipe]:
    return (
        {f"ALS, {count} DFT rows": whole_surface(dft_rows(count, ELEMENTS)) for count in (24, 32, 48, 64)}
        | {f"partitioned, rest off, {count} patterns": partitioned_rest_off(count) for count in (32, 48, 64)}
        | {"partitioned, rest held, 80 patterns": partitioned_rest_held(80)}
    )


def _auto_recipes() -> dict[str, tuple[Array, Estimator]]:
    schedules = {f"{count} patterns": one_bit_patterns(count) for count in (8, 16, 32)}
    schedules |= {f"{count} DFT rows": dft_rows(count, ELEMENTS) for count in (24, 32, 64)}
    return {f"auto, {name}": (phi, make_estimator(phi, ANTENNAS, USERS, "auto")) for name, phi in schedules.items()}


def _single_frame(
    truth: Channels, papers: dict[str, Recipe], autos: dict[str, tuple[Array, Estimator]], rng: np.random.Generator
) -> Iterator[tuple[str, float, int]]:
    for training, (phi, estimate) in papers.items():
        found = estimate(observe(truth, phi, rng))
        yield f"{PAPER}/{training}", steered_rate(found, truth, "gain"), len(phi)
        yield f"{RATE_ONLY}/{training}", steered_rate(found, truth, "rate"), len(phi)
        turns = [steered_rate(_alone(found, user), _alone(truth, user), "gain") for user in range(USERS)]
        yield f"{ONE_USER}/{training}", float(np.mean(turns)), len(phi)
    for training, (phi, estimator) in autos.items():
        found = estimator(observe(truth, phi, rng))
        yield f"{BEYOND}/{training}", steered_rate(found, truth, "rate"), len(phi)
        yield f"{SCHEDULED}/{training}", scheduled_rate(found, truth), len(phi)
    fixed = np.exp(2j * np.pi * rng.random((1, ELEMENTS)))
    measured = observe(truth, fixed, rng)[0]
    yield f"{UNTRAINED}/one pilot slot", precoded_rate(measured, truth.under(fixed)[0]), 1


def _alone(channels: Channels, user: int) -> Channels:
    return Channels(channels.ris_to_bs, channels.users_to_ris[:, [user]], channels.direct[:, [user]])


def _best(samples: Samples, prefix: str, whole_frame: bool) -> Iterator[tuple[int, str, Interval]]:
    """One training serves all trials at a coherence time: a link cannot choose with hindsight frame by frame."""
    options = {}
    for name, runs in samples.items():
        if name.startswith(prefix):
            rates = runs[..., 0]
            patterns = runs[..., 1]
            slots = frame_slots(patterns) if whole_frame else patterns
            options[name.removeprefix(prefix)] = rates, slots
    for coherence in COHERENCE_SLOTS:
        nets = {name: mean_interval(net_rates(*option, coherence)) for name, option in options.items()}
        name, best = max(nets.items(), key=lambda item: float(item[1].mean))
        yield coherence, name if best.mean > 0 else "none fits", best
