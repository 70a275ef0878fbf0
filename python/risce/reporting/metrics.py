"""The table of metrics.

Each row becomes a field of the JSON lines and the "metrics" reports, a mean in the summary, and an array in the
results. A row with a `panel` also appears on the dashboard, and in the table that the dashboard saves.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from risce._arrays import Array

if TYPE_CHECKING:  # The dashboard reads this table too, and must not wait for Numba.
    from risce.reporting.batch import Batch

Metrics = dict[str, Array]
"""Each metric's values in a batch of frames, by name: linear even where they are shown in dB, and NaN if unknown."""

PATTERN = "pattern"
"""Beside the metrics stands the number of the pattern in each frame's hold slots."""
UNKNOWN_PATTERN = -1


class Unit(Enum):
    """What a metric is shown in."""

    DECIBELS = "dB"
    RATIO = ""
    HERTZ = "Hz"
    DEGREES = "degrees"
    RATE = "bit/s/Hz"
    SAMPLES = "samples"
    PPM = "ppm"
    NANOSECONDS = "ns"
    KILOBITS = "kbit/s"
    PERCENT = "%"


class Per(Enum):
    """How many values a frame has."""

    FRAME = auto()
    USER = auto()
    PRECODER = auto()


class Panel(Enum):
    """A place on the dashboard."""

    ERROR = auto()
    RATE = auto()
    STATUS = auto()


class Metric(NamedTuple):
    """One figure of merit."""

    name: str
    measure: Callable[[Batch], Array | None]
    """Its linear values, with the frames on the first axis; None leaves it out."""
    unit: Unit = Unit.DECIBELS
    per: Per = Per.FRAME
    panel: Panel | None = None
    label: str = ""
    """Its name on the dashboard."""
    needs_steering: bool = False
    """Its mean over a run leaves out the frames before the first optimised pattern."""


METRICS = (
    Metric("nmse_db", lambda batch: batch.true_nmse(), panel=Panel.ERROR, label="True"),
    Metric("check_nmse_db", lambda batch: batch.fit["check_nmse"], panel=Panel.ERROR, label="Check slots"),
    Metric("user_check_nmse_db", lambda batch: batch.fit["user_check_nmse"], per=Per.USER),
    Metric("predicted_nmse_db", lambda batch: batch.fit["predicted_nmse"], panel=Panel.ERROR, label="Predicted"),
    Metric("crb_db", lambda batch: batch.bound(), panel=Panel.ERROR, label="Cramér\N{EN DASH}Rao bound"),
    Metric("snr_db", lambda batch: batch.snr(), panel=Panel.STATUS, label="SNR"),
    Metric("user_snr_db", lambda batch: batch.user_snr, per=Per.USER),
    Metric("gain_db", lambda batch: batch.gain(), panel=Panel.STATUS, label="Surface gain", needs_steering=True),
    Metric("predicted_gain_db", lambda batch: batch.predicted_gain(), needs_steering=True),
    Metric("frequency_offset_hz", lambda batch: batch.offsets_hz(), Unit.HERTZ, Per.USER, Panel.STATUS, "Offsets"),
    Metric("drift_deg", lambda batch: batch.drift_deg(), Unit.DEGREES, Per.USER),
    Metric("predicted_nmse", lambda batch: batch.fit["predicted_nmse"], Unit.RATIO),
    Metric(
        "sum_rate",
        lambda batch: batch.sum_rate(),
        Unit.RATE,
        Per.PRECODER,
        Panel.RATE,
        "From the estimate",
        needs_steering=True,
    ),
    Metric(
        "perfect_rate", lambda batch: batch.perfect_rate(), Unit.RATE, Per.PRECODER, Panel.RATE, "Perfect knowledge"
    ),
    Metric("random_rate", lambda batch: batch.random_rate(), Unit.RATE, Per.PRECODER, Panel.RATE, "Random surface"),
    # What the receiver has found and corrected. `corrections.py` puts these into words.
    Metric("spurs", lambda batch: batch.found.spurs, Unit.RATIO),
    Metric("spur_db", lambda batch: batch.spur()),
    Metric("spur_hz", lambda batch: batch.spur_hz(), Unit.HERTZ),
    Metric("image_db", lambda batch: batch.found.image),
    Metric("compression", lambda batch: batch.found.compression, Unit.RATIO),
    Metric("swapped_iq", lambda batch: batch.found.swapped_iq, Unit.RATIO),
    Metric("skew_samples", lambda batch: batch.found.skew, Unit.SAMPLES),
    Metric("surface_clock_ppm", lambda batch: 1e6 * batch.found.clock_error, Unit.PPM),
    Metric("slots_left_out", lambda batch: batch.found.slots_left_out, Unit.RATIO),
    Metric("motion_db", lambda batch: batch.found.motion),
    Metric("phase_noise_deg", lambda batch: batch.phase_noise_deg(), Unit.DEGREES),
    Metric("tone_spread_db", lambda batch: batch.found.tone_spread),
    Metric("delay_spread_ns", lambda batch: batch.delay_spread_ns(), Unit.NANOSECONDS),
    # Only in a link that carries data.
    Metric(
        "goodput_kbps", lambda batch: batch.delivery("goodput_kbps"), Unit.KILOBITS, Per.USER, Panel.STATUS, "Goodput"
    ),
    Metric(
        "packet_loss_percent",
        lambda batch: batch.delivery("packet_loss_percent"),
        Unit.PERCENT,
        Per.USER,
        Panel.STATUS,
        "Packet loss",
    ),
)


def metrics_on(panel: Panel) -> list[Metric]:
    return [metric for metric in METRICS if metric.panel is panel]
