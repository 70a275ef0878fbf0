"""The link description that every block shares."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._words import counted
from risce.model.states import random_table
from risce.settings.document import Settings, read_toml, validate
from risce.settings.simulation import MAX_DELAY_SAMPLES
from risce.waveform.combs import make_combs
from risce.waveform.layout import Layout, frame_layout, slot_kinds
from risce.waveform.pilots import repeated, tone_bins, tone_samples
from risce.waveform.schedules import schedule_length, training_schedule

_GIGABYTE = 2**30
# The limit on each of a frame's arrays, since a receiver holds several frames at once.
FRAME_MEMORY_BUDGET = _GIGABYTE
# The table of reflections is made once, and so may be larger.
_REFLECTIONS_BUDGET = 4 * FRAME_MEMORY_BUDGET
# Samples have single precision, and patterns and channels double.
_SAMPLE_BYTES = np.dtype(np.complex64).itemsize
_VALUE_BYTES = np.dtype(np.complex128).itemsize
# Coupling solves an N x N system for each slot. At this many slots times N^3, a frame takes about ten seconds.
_MAX_COUPLING_WORK = 2**36
# With more bursts than this on air at once they are plain noise, and only cost time and memory.
_MAX_OVERLAPPING_BURSTS = 10
# A delay profile is eight times as long as its RMS.
_MAX_SPREAD_SAMPLES = MAX_DELAY_SAMPLES // 8


class Link:
    """A validated link. `Link(antennas=8, surface={"bits": 1})` takes the keys of a link file."""

    def __init__(self, **keys: Any) -> None:
        settings = validate(Settings, keys)
        self.settings = settings
        """Every key, with its default filled in: `link.settings.training.guard`."""
        self.antennas = settings.antennas
        self.users = settings.users
        self.elements = settings.surface.elements
        self.sample_rate = settings.sample_rate
        self._testbed: Any = None  # See `radios.testbed.testbed_of`.
        _check_across_tables(settings)
        _check_faults(settings)
        _check_delays(settings)
        _check_memory(settings, schedule_length(settings))
        tones = settings.training.tones
        self.combs = make_combs(self.users, tones, settings.pilot_length) if tones > 1 else None
        """The users' tones in a wideband link; None if each has only one."""
        phi = training_schedule(settings)
        _check_memory(settings, len(phi))
        _check_tracking(settings, len(phi))
        self.schedule = phi
        """`phi` as a table, which takes far less memory."""
        self.layouts: tuple[Layout, ...] = (frame_layout(settings, phi),)
        """The full frame, and the short one of a link that tracks."""
        _check_cost_of_faults(settings, self.layouts[0])
        if short := settings.training.tracking_patterns:
            tracking = random_table("tracking", settings.training.seed, short, self.elements, self.states)
            self.layouts += (frame_layout(settings, tracking, short=True),)

    @classmethod
    def load(cls, path: str | Path) -> Link:
        """Read a link file. The files that it names are relative to its own folder."""
        keys = read_toml(path)
        try:
            settings = validate(Settings, keys, Path(path).absolute().parent)
            return cls(**settings.model_dump(exclude_unset=True))
        except RisceError as error:
            raise RisceError(f"{path}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        """Every key that has a value, as plain data that `Link(**keys)` takes back."""
        return self.settings.model_dump(mode="json", exclude_none=True)

    def replace(self, changes: Mapping[str, Any]) -> Link:
        """A link with some keys changed: `link.replace({"simulation.snr_db": 10})`."""
        keys = self.settings.model_dump(exclude_unset=True)
        for dotted, value in changes.items():
            *tables, name = dotted.lower().split(".")
            table = keys
            for part in tables:
                table[part] = table.get(part) or {}
                table = table[part]
                if not isinstance(table, dict):
                    raise RisceError(f"unknown key {dotted}; {part} is not a table")
            table[name] = value
        return Link(**keys)

    @property
    def phi(self) -> Array:
        """The training patterns (P, N), as the surface applies them."""
        return self.schedule.whole

    @property
    def frame_length(self) -> int:
        """Samples in a frame with full training."""
        return self.layouts[0].samples

    def waveform(self, n: int) -> Array:
        """(M, n): the first n samples that each user sends."""
        if n < 0:
            raise RisceError(f"the number of samples must be 0 or more, not {n}")
        return repeated(self.pilots, 0, int(n))

    def reflections(self) -> Array:
        """(samples in a frame, N): the surface's coefficients at each sample, open loop."""
        layout = self.layouts[0]
        if _SAMPLE_BYTES * layout.samples * self.elements > _REFLECTIONS_BUDGET:
            raise RisceError(
                "this frame is too large to give sample by sample; use `gr-risce export` for its pattern table"
            )
        return np.repeat(layout.patterns.astype(np.complex64), layout.slot_length, axis=0)

    @cached_property
    def tone_bins(self) -> Array:
        """Each user's pilot frequency (M,), or those of its comb (M, L), in cycles per pilot length."""
        return self.combs.bins if self.combs else tone_bins(self.users, self.settings.pilot_length)

    @property
    def tones_hz(self) -> Array:
        """`tone_bins` as frequencies from the carrier."""
        return self.tone_bins * self.sample_rate / self.settings.pilot_length

    @cached_property
    def pilots(self) -> Array:
        """(M, T): one period of what each user sends."""
        return self.combs.samples if self.combs else tone_samples(self.tone_bins, self.settings.pilot_length)

    @cached_property
    def frequencies_hz(self) -> Array:
        """(F,): the subcarriers at which the channels are estimated, from the carrier. The middle one is 0."""
        if self.combs is None:
            return np.zeros(1)
        count = self.settings.subcarriers
        band = 2 * self.combs.edge * self.sample_rate / self.combs.length
        return (np.arange(count) - count // 2) * (band / count)

    @cached_property
    def states(self) -> Array | None:
        """The reflection coefficient of each state; None for continuous phases."""
        return self.settings.surface.coefficients()

    def __getstate__(self) -> dict[str, Any]:
        """A copy of a link has radios of its own."""
        return vars(self) | {"_testbed": None}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Link) and self.settings == other.settings

    def __hash__(self) -> int:
        return hash(self.settings)

    def __repr__(self) -> str:
        keys = self.settings.model_dump(mode="json", exclude_defaults=True)
        return f"Link({', '.join(f'{name}={value!r}' for name, value in keys.items())})"


def _check_one_each(key: str, values: Sized | None, count: int, noun: str) -> None:
    if values is not None and len(values) != count:
        raise RisceError(f"{key} has {counted(len(values), 'value')} for {counted(count, noun)}; give one each")


def _check_across_tables(settings: Settings) -> None:
    simulation = settings.simulation
    faults = settings.faults
    if settings.pilot_length < settings.users:
        raise RisceError(f"training.pilot_length = {settings.pilot_length}: must be at least users = {settings.users}")
    per_user = {
        "simulation.user_directions": simulation.user_directions,
        "simulation.file_users": simulation.file_users,
        "simulation.user_power_db": simulation.user_power_db,
        "faults.timing_offsets": faults.timing_offsets,
        "faults.frequency_offsets": faults.frequency_offsets,
    }
    for key, values in per_user.items():
        _check_one_each(key, values, settings.users, "user")
    if faults.silent_user is not None and faults.silent_user >= settings.users:
        raise RisceError(f"faults.silent_user = {faults.silent_user}: users count from 0 to {settings.users - 1}")


def _check_faults(settings: Settings) -> None:
    faults = settings.faults
    simulation = settings.simulation
    _check_one_each("faults.antenna_skew", faults.antenna_skew, settings.antennas, "antenna")
    edge = settings.sample_rate / 2
    for key, frequencies in (("spur_hz", faults.spur_hz or ()), ("walker_hz", (faults.walker_hz,))):
        if outside := [hertz for hertz in frequencies if abs(hertz) > edge]:
            raise RisceError(
                f"faults.{key} = {outside[0]:.10g} is outside the band; "
                f"give an offset from the carrier within +-{edge:.10g} Hz, half of sample_rate"
            )
    if faults.fade_within_frame and simulation.user_coherence_time is None and simulation.bs_coherence_time is None:
        raise RisceError(
            "faults.fade_within_frame needs channels that fade; "
            "set simulation.user_coherence_time or simulation.bs_coherence_time"
        )


def _check_delays(settings: Settings) -> None:
    simulation = settings.simulation
    longest = _MAX_SPREAD_SAMPLES / settings.sample_rate
    for key, delays in (("delay_spread", (simulation.delay_spread,)), ("state_delays", simulation.state_delays or ())):
        if too_long := [delay for delay in delays if abs(delay) > longest]:
            raise RisceError(
                f"simulation.{key} = {too_long[0]:.10g} is more than {_MAX_SPREAD_SAMPLES} samples; "
                f"give it in seconds, up to {longest:.3g}"
            )
    if simulation.state_delays is None:
        return
    states = settings.surface.coefficients()
    if states is None:
        raise RisceError("simulation.state_delays needs a surface with states; set surface.bits or surface.states")
    if len(simulation.state_delays) != len(states):
        raise RisceError(
            f"simulation.state_delays has {len(simulation.state_delays)} entries; "
            f"give one for each of the {len(states)} states"
        )
    if settings.faults.coupling and any(simulation.state_delays):
        raise RisceError(
            "faults.coupling with simulation.state_delays would take a system at every frequency; leave one of them out"
        )


def _check_cost_of_faults(settings: Settings, layout: Layout) -> None:
    faults = settings.faults
    slots = len(layout.kinds)
    elements = settings.surface.elements
    if faults.coupling and slots * elements**3 > _MAX_COUPLING_WORK:
        raise RisceError(
            f"faults.coupling would take too long for {elements} elements in {slots} slots; "
            "lower surface.rows, surface.columns or training.patterns"
        )
    if faults.bursts * faults.burst_samples > _MAX_OVERLAPPING_BURSTS * layout.samples:
        raise RisceError(
            f"faults.bursts would fill a frame of {layout.samples} samples more than {_MAX_OVERLAPPING_BURSTS} times "
            "over; lower faults.bursts or faults.burst_samples"
        )


def _check_tracking(settings: Settings, patterns: int) -> None:
    """`patterns` is the length of the schedule that was really built, which may have come from a file."""
    short = settings.training.tracking_patterns
    if short and not settings.training.sync_slots:
        raise RisceError("training.tracking_patterns needs sync slots; set training.sync_slots to 31, 63 or 127")
    if short and short >= patterns:
        raise RisceError(
            f"training.tracking_patterns = {short}: must be below the full number of patterns, which is {patterns}"
        )


def _check_memory(settings: Settings, patterns: int) -> None:
    slots = len(slot_kinds(settings, patterns))
    elements = settings.surface.elements
    streams = max(settings.antennas, settings.users)
    pairs = settings.antennas * settings.users * settings.subcarriers
    samples = slots * (settings.training.guard + settings.pilot_length)
    # The bytes of the samples, the patterns and the channels, under the keys that would lower each.
    needs = {
        "training.pilot_length, training.guard, training.patterns or antennas": _SAMPLE_BYTES * samples * streams,
        "training.patterns, surface.rows or surface.columns": _VALUE_BYTES * slots * elements,
        "antennas, users, training.tones, surface.rows or surface.columns": _VALUE_BYTES * max(slots, elements) * pairs,
    }
    keys, size = max(needs.items(), key=lambda need: need[1])
    if size > FRAME_MEMORY_BUDGET:
        raise RisceError(
            f"one frame would need {size / _GIGABYTE:.1f} GB, over the budget of "
            f"{FRAME_MEMORY_BUDGET // _GIGABYTE} GB; lower {keys}"
        )
