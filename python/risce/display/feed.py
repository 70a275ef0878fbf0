"""The reports that the dashboard remembers: a bounded history of the metrics, and the newest of everything else."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.display.columns import COLUMNS
from risce.display.fields import MAX_DB, BandAxes, Burst, LevelFields, Line, Status, printable
from risce.network.messages import decode_report
from risce.reporting.reports import Report
from risce.settings.receiver import MAX_TONES
from risce.settings.table import MAX_ELEMENTS, MAX_USERS

SHOWN_TOPICS = ("metrics", "estimate", "pattern", "downlink", "status", "band", "levels")
# The frames that are remembered, so that a long run takes no more memory than a short one.
HISTORY = 2000
# With no report for this long, beyond the usual gap between them, the link counts as silent.
_SILENCE_SECONDS = 2.0
# A longer gap between two statuses was an outage, and must not pass for the usual one.
_LONGEST_WAIT_SECONDS = 20.0


@dataclass(frozen=True, eq=False)
class Band:
    """What a wideband link's users see, in linear units."""

    frequencies_hz: Array
    """(F,), from the carrier."""
    optimised: Array
    """(F, M), each user's SNR under the optimised pattern. It is 0 for a user that is not heard."""
    random: Array
    """(F, M), the same under a random pattern."""
    delays_s: Array
    """(D,), rising, from each user's mean delay."""
    profile: Array
    """(D, M), each user's share of power at each delay."""


@dataclass(frozen=True, eq=False)
class AntennaLevels:
    """What a radio's antennas receive, in dB relative to full scale."""

    rms_dbfs: Array
    """(K,)"""
    headroom_db: Array
    """(K,)"""
    frequencies_hz: Array
    """(B,), rising, from the carrier."""
    spectrum_dbfs: Array
    """(K, B)"""
    pilots_hz: Array
    """(M, L), where each user's tones belong."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What the feed held at one moment, which the window can draw without holding up the receiver."""

    history: dict[str, Array]
    """Each of `COLUMNS`, oldest first, with NaN where a figure is unknown."""
    line: Any
    """The latest `Line`, or None."""
    status: Status | None
    coefficients: Array | None
    is_reference: bool
    """Whether `coefficients` is the pattern that stands in until one has been optimised."""
    cascade: Array | None
    cascade_is_good: bool
    downlink: tuple[Burst, Array] | None
    band: Band | None
    levels: AntennaLevels | None
    levels_are_current: bool
    is_silent: bool
    skipped: int
    problem: str
    """What was wrong with the last message that was skipped."""

    @property
    def is_wideband(self) -> bool:
        if self.status and self.status.tones:
            return self.status.tones > 1
        return self.band is not None


class Feed:
    """Any thread may add to it. Adding is quick, since it holds up the receiver."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._rows = np.empty((HISTORY, len(COLUMNS)))
        self._status: Status | None = None
        self._heard_at = -np.inf
        self._levels_at = -np.inf
        self._status_at = np.inf
        self._status_seconds = 0.0
        self._skipped = 0
        self._problem = ""
        self._forget()

    def add(self, report: Report) -> None:
        if report.topic not in SHOWN_TOPICS:
            return
        try:
            with self._lock:
                getattr(self, f"_add_{report.topic}")(report)
                self._heard_at = time.monotonic()
        except (ValueError, KeyError):
            self.skip(f"a report on {report.topic!r} makes no sense; check what sends it")

    def add_message(self, parts: Sequence[bytes]) -> None:
        try:
            self.add(decode_report(parts))
        except RisceError as error:
            self.skip(str(error))

    def skip(self, problem: str) -> None:
        with self._lock:
            self._skipped += 1
            self._problem = printable(problem)

    def snapshot(self) -> Snapshot:
        with self._lock:
            rows = np.roll(self._rows[: self._written], -self._written, axis=0)
            # In a flowgraph written by hand a status comes only with a frame, and frames may be far apart.
            patience = _SILENCE_SECONDS + 2 * self._status_seconds
            return Snapshot(
                history=dict(zip(COLUMNS, rows.T, strict=True)),
                line=self._line,
                status=self._status,
                coefficients=self._coefficients,
                is_reference=self._is_reference,
                cascade=self._cascade,
                cascade_is_good=self._cascade_is_good,
                downlink=self._downlink,
                band=self._band,
                levels=self._levels,
                levels_are_current=time.monotonic() - self._levels_at < _SILENCE_SECONDS,
                is_silent=time.monotonic() - self._heard_at > patience,
                skipped=self._skipped,
                problem=self._problem,
            )

    def _forget(self) -> None:
        """Curves and pictures of two different runs must not be mixed."""
        self._written = 0
        self._cascade_is_good = False
        self._is_reference = False
        self._line: Any = None
        self._coefficients: Array | None = None
        self._cascade: Array | None = None
        self._downlink: tuple[Burst, Array] | None = None
        self._band: Band | None = None
        self._levels: AntennaLevels | None = None

    def _add_metrics(self, report: Report) -> None:
        line = Line.model_validate(report.fields)
        if self._line and line.frame <= self._line.frame:
            self._forget()
        self._rows[self._written % HISTORY] = [read(line) for read in COLUMNS.values()]
        self._line = line
        self._written += 1

    def _add_status(self, report: Report) -> None:
        status = Status.model_validate(report.fields)
        now = time.monotonic()
        if self._status and (status.size != self._status.size or status.frames < self._status.frames):
            self._forget()
        self._status_seconds = min(max(now - self._status_at, 0), _LONGEST_WAIT_SECONDS)
        self._status = status
        self._status_at = now

    def _add_estimate(self, report: Report) -> None:
        self._cascade = _array(report, "cascade", 3)
        self._cascade_is_good = report.fields.get("good") is True

    def _add_pattern(self, report: Report) -> None:
        coefficients = _array(report, "coefficients", 2)
        if coefficients.size > MAX_ELEMENTS:
            raise ValueError
        self._coefficients = coefficients
        self._is_reference = report.fields.get("pattern") == 0

    def _add_downlink(self, report: Report) -> None:
        burst = Burst.model_validate(report.fields)
        symbols = _array(report, "symbols", 2)
        if len(symbols) != len(burst.sinr_db):
            raise ValueError
        self._downlink = burst, symbols

    def _add_band(self, report: Report) -> None:
        axes = BandAxes.model_validate(report.fields)
        band = Band(
            frequencies_hz=np.array(axes.frequencies_hz),
            optimised=_powers(report, "optimised", len(axes.frequencies_hz)),
            random=_powers(report, "random", len(axes.frequencies_hz)),
            delays_s=np.array(axes.delays_s),
            profile=_powers(report, "profile", len(axes.delays_s)),
        )
        has_the_same_users = band.optimised.shape[1] == band.random.shape[1] == band.profile.shape[1]
        if not (has_the_same_users and (np.diff(band.delays_s) > 0).all()):
            raise ValueError
        self._band = band

    def _add_levels(self, report: Report) -> None:
        fields = LevelFields.model_validate(report.fields)
        levels = AntennaLevels(
            rms_dbfs=np.array(fields.rms_dbfs),
            headroom_db=np.array(fields.headroom_db),
            frequencies_hz=np.array(fields.frequencies_hz),
            spectrum_dbfs=_array(report, "spectrum_dbfs", 2).real.astype(float),
            pilots_hz=_array(report, "pilots_hz", 2).real.astype(float),
        )
        antennas, bins = levels.spectrum_dbfs.shape
        sizes_agree = antennas == len(levels.rms_dbfs) == len(levels.headroom_db) and bins == len(levels.frequencies_hz)
        is_bounded = np.abs(levels.spectrum_dbfs).max() <= MAX_DB and levels.pilots_hz.size <= MAX_USERS * MAX_TONES
        if not (sizes_agree and is_bounded and (np.diff(levels.frequencies_hz) > 0).all()):
            raise ValueError
        self._levels = levels
        self._levels_at = time.monotonic()


def _powers(report: Report, name: str, rows: int) -> Array:
    """A column for each user. Rounding may have left a power just below zero."""
    values = report.arrays[name]
    has_a_usable_shape = values.ndim == 2 and len(values) == rows and 1 <= values.shape[1] <= MAX_USERS
    if not (has_a_usable_shape and np.isfinite(values).all()):
        raise ValueError
    return np.maximum(values.real, 0, dtype=float)


def _array(report: Report, name: str, axes: int) -> Array:
    values = report.arrays[name]
    has_a_usable_shape = values.ndim == axes and values.size > 0 and len(values) <= MAX_ELEMENTS
    if not (has_a_usable_shape and np.isfinite(values).all()):
        raise ValueError
    return values
