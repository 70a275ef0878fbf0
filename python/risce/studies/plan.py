"""What a link costs and can reach, worked out before anyone transmits."""

import math
import time
from dataclasses import dataclass

import numpy as np

from risce._arrays import decibels
from risce._errors import RisceError
from risce.estimation.identifiability import identifiability
from risce.estimation.training import Training
from risce.link import Link
from risce.receiver.link_estimator import link_estimator
from risce.simulation.delay_extent import delay_extent
from risce.studies.intervals import decibel_interval
from risce.studies.link_trials import BOUND, LinkTrials
from risce.surfaces.gpio import gpio_bank, gpio_wiring, has_stepped_surface
from risce.sync.combs.offsets import own_reach
from risce.sync.slot_map import COMMON_OFFSET, Pilots
from risce.sync.stepping import without_sync
from risce.waveform.layout import Layout, Slot

FORMAT_VERSION = 1
# One command on the board's serial line.
_OPENSOURCERIS_SECONDS = 6.3e-3
# That same time, given in milliseconds, may round to just below it.
_ROUNDING = 1e-9
# Someone is waiting for the answer, so the trials end at whichever of these two limits comes first.
_MOST_TRIALS = 50
_TRIAL_SECONDS = 5.0


@dataclass(frozen=True)
class Patterns:
    """Whether a link has enough training to estimate its channels, and how many patterns it needs."""

    identifiable: bool
    """Whether the link's estimator accepts its training."""
    works_for: str | None
    """One of "any channel", "rich scattering" and "sparse channels"."""
    problem: str | None
    used: int
    smallest: int
    """The fewest patterns for a channel of many paths."""
    sufficient: int
    """The fewest patterns for any channel."""
    lemma_1: bool
    """Whether antennas and users both number at least the elements trained at once. No estimator needs that."""


@dataclass(frozen=True)
class Timing:
    """How long a link's frame lasts, and what that asks of the surface, the radio and the oscillators."""

    stepped: bool
    switching_seconds: float | None
    """None when it is unknown."""
    slots: dict[str, int]
    frame_samples: int
    frame_seconds: float
    is_lower_bound: bool
    training_overhead: float
    """The share of the frame outside the hold slots."""
    guard_needed: int | None
    """The samples that a clocked surface takes to switch."""
    offset_tolerance_hz: float
    common_offset_tolerance_hz: float
    radio_problem: str | None
    """Why the radio could not switch the surface at this rate."""


@dataclass(frozen=True)
class Band:
    """What a link's pilots cover, beside the delays of its simulated channel."""

    tones: int
    subcarriers: int
    lowest_hz: float
    highest_hz: float
    reach_seconds: float
    """How far a path may lie from its user's mean delay. It is 0 with one tone, which shows no delay."""
    delay_spread_seconds: float
    longest_delay_seconds: float


@dataclass(frozen=True)
class Accuracy:
    """The NMSE that a link's estimator reaches on its simulated channel, beside the Cramér-Rao bound."""

    method: str
    snr_db: float
    trials: int
    nmse_db: float
    nmse_interval_db: tuple[float, float]
    crb_db: float | None


def plan_patterns(link: Link) -> Patterns:
    """Whether the channels can be estimated, and how many patterns that takes."""
    training = link.settings.training
    size = training.partition or link.elements
    runs = link.elements // size
    direct_path = training.direct_path or training.partition is not None
    limits = identifiability(
        antennas=link.antennas, users=link.users, elements=size, patterns=1, direct_path=direct_path
    )
    smallest = limits.sufficient_patterns if link.settings.estimator.method == "ls" else limits.smallest_patterns
    works_for = None
    problem = _refusal(link, None)
    if problem is None:
        first_run = link.phi[: len(link.phi) // runs, :size]
        if Training(first_run, direct_path).rank == size:
            works_for = "any channel"
        elif link.settings.estimator.method == "sparse" or _refusal(link, "als"):
            works_for = "sparse channels"
        else:
            works_for = "rich scattering"
    sufficient = _sufficient_patterns(link) or runs * limits.sufficient_patterns
    return Patterns(problem is None, works_for, problem, len(link.phi), runs * smallest, sufficient, limits.lemma_1)


def _refusal(link: Link, method: str | None) -> str | None:
    try:
        link_estimator(link, method)
    except RisceError as error:
        return str(error)
    return None


def _sufficient_patterns(link: Link) -> int | None:
    """The length of the automatic schedule, which on a surface of few states can be above N + 1."""
    automatic = {"training.schedule": "auto", "training.patterns": None, "training.tracking_patterns": None}
    try:
        return len(link.replace(automatic).phi)
    except RisceError:
        return None


def plan_timing(link: Link, switching_seconds: float | None = None) -> Timing:
    """A stepped surface is set and then measured, slot by slot. A clocked one switches within the guard."""
    layout = link.layouts[0]
    driver = (link.settings.surface.driver or "").strip().lower()
    stepped = has_stepped_surface(link)
    if stepped:
        layout = without_sync(layout)
    switching = _switching_time(driver, switching_seconds)
    slot_seconds = layout.slot_length / link.sample_rate
    guard_needed = None
    if switching is not None:
        if stepped:
            slot_seconds += switching
        else:
            # Rounded first, so that a whole number of samples is not pushed up to the next.
            guard_needed = math.ceil(round(switching * link.sample_rate, 6))
    slots = {kind.name.lower(): len(layout.slots(kind)) for kind in Slot}
    own_hz, common_hz = _offset_tolerances(link, layout, slot_seconds)
    return Timing(
        stepped=stepped,
        switching_seconds=switching,
        slots=slots,
        frame_samples=layout.samples,
        frame_seconds=len(layout.kinds) * slot_seconds,
        is_lower_bound=stepped and switching_seconds is None,
        training_overhead=1 - slots["hold"] / len(layout.kinds),
        guard_needed=guard_needed,
        offset_tolerance_hz=own_hz,
        common_offset_tolerance_hz=common_hz,
        radio_problem=_radio_refusal(link),
    )


def _offset_tolerances(link: Link, layout: Layout, slot_seconds: float) -> tuple[float, float]:
    """In Hz: for each user by itself, and for all together."""
    hertz = link.sample_rate / (2 * math.pi)
    if link.combs:
        return own_reach(link.combs) * hertz, COMMON_OFFSET * link.sample_rate
    pilots = Pilots(layout, link.tone_bins, slot_seconds * link.sample_rate)
    return pilots.own_reach * hertz, max(pilots.common_reach, pilots.own_reach) * hertz


def plan_band(link: Link) -> Band:
    extent = delay_extent(link)
    tones_hz = link.tones_hz
    period = min(link.combs.period, link.settings.delay_window) if link.combs else 0
    return Band(
        tones=link.settings.training.tones,
        subcarriers=link.settings.subcarriers,
        lowest_hz=float(tones_hz.min()),
        highest_hz=float(tones_hz.max()),
        reach_seconds=period / 2 / link.sample_rate,
        delay_spread_seconds=extent.rms,
        longest_delay_seconds=extent.longest,
    )


def _switching_time(driver: str, measured: float | None) -> float | None:
    """The seconds that one pattern takes: as measured, or else the least that the driver is known to need."""
    wire_seconds = _OPENSOURCERIS_SECONDS if driver.startswith("opensourceris") else None
    if measured is None:
        return wire_seconds
    if measured < (wire_seconds or 0) * (1 - _ROUNDING):
        raise RisceError(
            f"an opensourceris surface takes at least {1e3 * _OPENSOURCERIS_SECONDS:g} ms a pattern; "
            "check the switching time and its unit"
        )
    return measured


def _radio_refusal(link: Link) -> str | None:
    try:
        if link.settings.radio and gpio_bank(link):
            gpio_wiring(link, link.settings.radio)
    except RisceError as error:
        return str(error)
    return None


def plan_accuracy(link: Link) -> Accuracy:
    """The link's estimator on its simulated channel. A large link gets fewer trials."""
    method = link.settings.estimator.method
    errors: list[list[float]] = []
    deadline = math.inf
    for found in LinkTrials(link, (method,)).measure(range(_MOST_TRIALS)):
        errors.append(np.array([found[f"{method}/nmse"], found[f"{BOUND}/nmse"]]).tolist())
        if time.process_time() > deadline:
            break
        # From the end of the first trial, which may have had to compile.
        deadline = min(deadline, time.process_time() + _TRIAL_SECONDS)
    nmse, bound = np.transpose(errors)
    mean, low, high = map(float, decibel_interval(nmse))
    crb_db = float(decibels(bound.mean())) if np.isfinite(bound).all() else None
    return Accuracy(method, link.settings.simulation.snr_db, len(errors), mean, (low, high), crb_db)
