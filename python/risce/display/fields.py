"""What the dashboard reads from each report's fields. They may come from any program, so they are checked."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, Field, create_model

from risce.reporting.metrics import METRICS, Metric, Per, Unit
from risce.settings.receiver import MAX_TONES, Precoder
from risce.settings.table import MAX_ANTENNAS, MAX_ELEMENTS, MAX_USERS

# A longer text would push the plots out of the window.
_MAX_TEXT = 400
# The history holds counts as doubles, which are exact up to here even when two are added.
_MAX_COUNT = 2**52
# No power ratio that a double can hold is beyond this.
MAX_DB = 4000
# Far more warnings, or reasons for a drop, than a receiver has.
_MAX_ENTRIES = 100
# A receiver has about one subcarrier for each tone, and may give a few delays for each.
_MAX_BAND_POINTS = 8 * MAX_TONES
# No band reaches this far from its carrier, and no echo comes this late.
_MAX_FREQUENCY_HZ = 1e12
_MAX_DELAY_S = 10.0


def printable(text: str) -> str:
    """One short line, with nothing that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:_MAX_TEXT])


_Text = Annotated[str, AfterValidator(printable)]
_Count = Annotated[int, Field(ge=0, le=_MAX_COUNT)]
_Side = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]
_Decibels = Annotated[float, Field(ge=-MAX_DB, le=MAX_DB)] | None
# These are far beyond any link's figures. They only keep nonsense from overflowing an axis or the status line.
_BOUNDS = {Unit.DECIBELS: (-MAX_DB, MAX_DB), Unit.RATE: (0, 1e6)}
_ANY_OTHER_UNIT = (-1e12, 1e12)
_MAX_FRAME_RATE = 1e9


class _Header(BaseModel):
    """The fields of a frame's line that are not metrics."""

    frame: _Count
    count: Annotated[int, Field(ge=1, le=_MAX_COUNT)] = 1
    good: bool
    dropped: _Text | None = None


def _field(metric: Metric) -> tuple[Any, Any]:
    """A metric's type, and its value in a line that lacks it."""
    lowest, highest = _BOUNDS.get(metric.unit, _ANY_OTHER_UNIT)
    number: Any = Annotated[float, Field(ge=lowest, le=highest)] | None
    if metric.per is Per.USER:
        return tuple[number, ...], Field((), max_length=MAX_USERS)
    if metric.per is Per.PRECODER:
        return dict[str, number], {}
    return number, None


_SHOWN: dict[str, Any] = {metric.name: _field(metric) for metric in METRICS if metric.panel}
Line: Any = create_model("Line", __base__=_Header, __doc__='The "metrics" topic.', **_SHOWN)


class Status(BaseModel):
    """The "status" topic."""

    locked: bool
    advice: _Text | None = None
    frames: _Count
    flagged: _Count = 0
    dropped: Annotated[dict[str, _Count], Field(max_length=_MAX_ENTRIES)] = {}
    frame_rate: Annotated[float, Field(ge=0, le=_MAX_FRAME_RATE)]
    antennas: Annotated[int, Field(ge=1, le=MAX_ANTENNAS)]
    users: Annotated[int, Field(ge=1, le=MAX_USERS)]
    tones: Annotated[int, Field(ge=1, le=MAX_TONES)] | None = None
    surface_shape: tuple[_Side, _Side]
    method: _Text | None = None
    precoder: Precoder | None = None
    objective: _Text | None = None
    simulated_snr_db: _Decibels = None
    sweep: Annotated[float, Field(ge=0, le=1)] | None = None
    paused: bool = False
    warnings: Annotated[tuple[_Text, ...], Field(max_length=_MAX_ENTRIES)] = ()
    corrections: Annotated[tuple[_Text, ...], Field(max_length=_MAX_ENTRIES)] = ()

    @property
    def size(self) -> tuple[int, int, tuple[int, int], int | None]:
        return self.antennas, self.users, self.surface_shape, self.tones


_Figure = Annotated[float, Field(ge=0, le=_ANY_OTHER_UNIT[1])] | None
_UserFigures = Annotated[tuple[_Figure, ...], Field(max_length=MAX_USERS)]


class Burst(BaseModel):
    """The "downlink" topic."""

    precoder: Precoder
    sinr_db: Annotated[tuple[_Decibels, ...], Field(min_length=1, max_length=MAX_USERS)]
    # These come only from the modem.
    scheme: Annotated[tuple[_Text, ...], Field(max_length=MAX_USERS)] = ()
    goodput_kbps: _UserFigures = ()
    packet_loss_percent: _UserFigures = ()


_Frequency = Annotated[float, Field(ge=-_MAX_FREQUENCY_HZ, le=_MAX_FREQUENCY_HZ, allow_inf_nan=False)]
_Delay = Annotated[float, Field(ge=-_MAX_DELAY_S, le=_MAX_DELAY_S, allow_inf_nan=False)]
_Level = Annotated[float, Field(ge=-MAX_DB, le=MAX_DB, allow_inf_nan=False)]
_AntennaLevels = Annotated[tuple[_Level, ...], Field(min_length=1, max_length=MAX_ANTENNAS)]


class LevelFields(BaseModel):
    """The "levels" topic."""

    rms_dbfs: _AntennaLevels
    headroom_db: _AntennaLevels
    frequencies_hz: Annotated[tuple[_Frequency, ...], Field(min_length=2, max_length=_MAX_BAND_POINTS)]


class BandAxes(BaseModel):
    """The "band" topic."""

    frame: _Count
    frequencies_hz: Annotated[tuple[_Frequency, ...], Field(min_length=1, max_length=_MAX_BAND_POINTS)]
    delays_s: Annotated[tuple[_Delay, ...], Field(min_length=1, max_length=_MAX_BAND_POINTS)]
