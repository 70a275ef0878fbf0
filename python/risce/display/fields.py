"""What the dashboard reads from each report's fields. They may come from any program, so they are checked."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, Field

from risce.settings.receiver import Precoder
from risce.settings.table import MAX_ANTENNAS, MAX_ELEMENTS, MAX_USERS

_MAX_TEXT = 400


def printable(text: str) -> str:
    """One short line, with nothing that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:_MAX_TEXT])


_Text = Annotated[str, AfterValidator(printable)]
_Count = Annotated[int, Field(ge=0, le=2**52)]
_Side = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]
_Decibels = Annotated[float, Field(ge=-4000, le=4000)] | None
_Rate = Annotated[float, Field(ge=0, le=1e6)] | None


class Rates(BaseModel):
    mrt: _Rate = None
    zf: _Rate = None
    mmse: _Rate = None


class Line(BaseModel):
    """The "metrics" topic."""

    frame: _Count
    count: Annotated[int, Field(ge=1, le=2**52)] = 1
    good: bool
    dropped: _Text | None = None
    nmse_db: _Decibels = None
    check_nmse_db: _Decibels = None
    predicted_nmse_db: _Decibels = None
    crb_db: _Decibels = None
    snr_db: _Decibels = None
    gain_db: _Decibels = None
    frequency_offset_hz: Annotated[
        tuple[Annotated[float, Field(ge=-1e12, le=1e12)] | None, ...], Field(max_length=MAX_USERS)
    ] = ()
    sum_rate: Rates = Field(default_factory=Rates)
    perfect_rate: Rates = Field(default_factory=Rates)
    random_rate: Rates = Field(default_factory=Rates)


class Status(BaseModel):
    locked: bool
    advice: _Text | None = None
    frames: _Count
    flagged: _Count = 0
    dropped: Annotated[dict[str, _Count], Field(max_length=100)] = {}
    frame_rate: Annotated[float, Field(ge=0, le=1e9)]
    antennas: Annotated[int, Field(ge=1, le=MAX_ANTENNAS)]
    users: Annotated[int, Field(ge=1, le=MAX_USERS)]
    surface_shape: tuple[_Side, _Side]
    method: _Text | None = None
    precoder: Precoder | None = None
    objective: _Text | None = None
    simulated_snr_db: _Decibels = None
    sweep: Annotated[float, Field(ge=0, le=1)] | None = None
    paused: bool = False
    warnings: Annotated[tuple[_Text, ...], Field(max_length=100)] = ()

    @property
    def size(self) -> tuple[int, int, tuple[int, int]]:
        return self.antennas, self.users, self.surface_shape


class Burst(BaseModel):
    """The "downlink" topic."""

    precoder: Precoder
    sinr_db: Annotated[tuple[_Decibels, ...], Field(min_length=1, max_length=MAX_USERS)]
